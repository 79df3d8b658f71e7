"""A synthetic loudspeaker, room and crowd, in place of the hardware."""

import numpy as np
from scipy import signal

from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.shaping import db_to_gain, unit

_PATH_GAIN_DB = -6  # music at a volume of 0 dB arrives at about -26 dB
_NOISE_DB = -44


class SimulatedAir:
    """One room and one level of noise for the whole test, as in life."""

    description = "a simulated room"
    rate_hz = RATE_HZ

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._acoustics = Acoustics(seed=seed, variety=8)
        response = self._acoustics.response(self._rng)
        self._response = response / np.linalg.norm(response) * db_to_gain(_PATH_GAIN_DB)

    def record(self, sound: Samples) -> Samples:
        music = signal.oaconvolve(sound, self._response)[: len(sound)]
        crowd = self._acoustics.background("crowd", len(sound), self._rng)
        clatter = self._acoustics.background("noise", len(sound), self._rng)
        noise = unit(np.add(crowd, clatter / 2))
        return (music + db_to_gain(_NOISE_DB) * noise).astype(np.float32)
