"""Two very small networks: one weighs onsets as beats, and one tells music from other sound."""

from functools import cache
from pathlib import Path

import numpy as np

from earmark.units import Floats

BEAT_WEIGHTS = Path(__file__).with_name("beat_weights.npz")
MUSIC_WEIGHTS = Path(__file__).with_name("music_weights.npz")
DILATIONS = (1, 2, 4, 8, 16, 32)
TAPS = 5


def beat_log_odds(onsets: Floats) -> Floats:
    """That each short frame is on a beat, from the three seconds on either side of it."""
    weights = _load(BEAT_WEIGHTS)
    reach = TAPS // 2 * DILATIONS[-1]
    padded = np.zeros((len(onsets) + 2 * reach, len(weights["input_bias"])), np.float32)
    hidden = padded[reach:-reach]
    hidden += onsets @ weights["input"] + weights["input_bias"]
    for dilation, taps, bias in zip(DILATIONS, weights["taps"], weights["biases"], strict=True):
        starts = reach + dilation * (np.arange(TAPS) - TAPS // 2)
        total = padded[starts[0] :][: len(onsets)] @ taps[0] + bias
        for start, tap in zip(starts[1:], taps[1:], strict=True):
            total += padded[start:][: len(onsets)] @ tap
        hidden += np.maximum(total, 0, out=total)
    return hidden @ weights["output"] + weights["output_bias"]


def music_log_odds(cues: Floats) -> Floats:
    """That each passage is music, from cues shaped (passages, CUES)."""
    weights = _load(MUSIC_WEIGHTS)
    hidden = np.tanh(cues @ weights["input"] + weights["input_bias"])
    return hidden @ weights["output"] + weights["output_bias"]


@cache
def _load(path: Path) -> dict[str, Floats]:
    with np.load(path) as arrays:
        return dict(arrays)
