"""The key: the one whose scale, and whose home chord, the music dwells on most."""

import numpy as np

from earmark.describe.chords import NO_CHORD
from earmark.describe.chroma import NOTES
from earmark.units import Floats, Ints

KEYS = tuple(f"{note} {mode}" for mode in ("major", "minor") for note in NOTES)

# How much each degree is used in major and in minor, from the tonic upwards.
_PROFILES = np.array(
    [
        [5.0, 1.5, 3.3, 1.5, 4.2, 3.4, 1.6, 4.7, 1.5, 3.3, 1.9, 3.0],
        [5.0, 1.6, 3.2, 4.2, 1.5, 3.4, 1.5, 4.7, 3.1, 1.8, 3.0, 2.2],
    ]
)
_ROTATIONS = np.array([np.roll(profile, tonic) for profile in _PROFILES for tonic in range(12)])
_HOME_WEIGHT = 0.5
_ENDS_WEIGHT = 0.05
_END_FRAMES = 8
_FEWEST_FRAMES = 10
_FEWEST_CHORDS = 0.3  # as a share of the frames that sound


def find_key(chroma: Floats, chords: Ints) -> str | None:
    """From the chroma, shaped (frames, 2, 12), and the chord of each frame that sounds.

    A key and its relative share a scale, so the chords decide: how long the tonic's is held, and
    whether the music begins and ends on it.
    """
    played = chords[chords != NO_CHORD]
    if len(played) < max(_FEWEST_FRAMES, _FEWEST_CHORDS * len(chords)):
        return None
    frames = chroma[chords != NO_CHORD].sum(axis=1)
    usage = (frames / (frames.sum(axis=1, keepdims=True) + 1e-12)).sum(axis=0)
    fits = np.corrcoef(usage, _ROTATIONS)[0, 1:]
    ends = (played[:_END_FRAMES], played[-_END_FRAMES:])
    fits += _HOME_WEIGHT * _shares(played) + _ENDS_WEIGHT * sum(map(_shares, ends))
    return KEYS[int(fits.argmax())]


def _shares(chords: Ints) -> np.ndarray:
    return np.bincount(chords, minlength=len(KEYS)) / len(chords)
