"""The rates and array types that every stage shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Samples: TypeAlias = Floats  # mono, at RATE_HZ, with full scale at 1

RATE_HZ = 11_025
FRAME_LENGTH = 2048
FRAME_HOP = 512
FRAMES_PER_STEP = 2  # the model gives one fingerprint a step
STEP_S = FRAMES_PER_STEP * FRAME_HOP / RATE_HZ
STEPS_PER_ROW = 5  # a database keeps every fifth fingerprint, as one row
ROW_S = STEPS_PER_ROW * STEP_S


def pitch_to_speed(semitones: float) -> float:
    """How fast a turntable must run to raise the pitch by so much."""
    return float(2 ** (semitones / 12))
