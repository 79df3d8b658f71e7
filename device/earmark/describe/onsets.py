"""Evidence that something begins in each short frame. None of it depends on gain."""

from functools import cache

import numpy as np

from earmark.describe.spectrogram import BANDS, PITCHES, SHORTS_PER_LONG
from earmark.units import Floats

MARGIN = 2  # long frames of context on either side of a passage
FLUX_BANDS = 8
ONSET_FEATURES = FLUX_BANDS + 4 + 4 + 3 + 2

_TINY = 1e-12


def onset_features(bands: Floats, pitches: Floats, chroma: Floats) -> Floats:
    """Shaped (passages, short frames, ONSET_FEATURES), from passages that have their margins.

    In order: spectral flux, slower swells, loudness, new notes, and changes of harmony. The last
    two find the beat where strings or voices leave no sharp onset.
    """
    edge = MARGIN * SHORTS_PER_LONG
    usual = bands.mean(axis=1, keepdims=True)
    relative = bands / (usual + 1e-3 * usual.mean(axis=2, keepdims=True) + _TINY)
    level = np.log(relative + 0.03)
    flux = _rise(level[:, edge - 1 : -edge - 1], level[:, edge:-edge]) @ _groups(BANDS, FLUX_BANDS)
    swell = _rise(level[:, edge - 2 : -edge - 2], level[:, edge + 1 : 1 - edge]) @ _groups(BANDS, 4)
    loudness = np.sqrt(relative[:, edge:-edge] @ _groups(BANDS, 4))

    notes = _rise(pitches[:, MARGIN:-MARGIN], pitches[:, MARGIN + 1 : 1 - MARGIN])
    notes = notes @ _groups(PITCHES, 3) / (pitches.mean(axis=(1, 2), keepdims=True) + _TINY)
    pairs = chroma[:, :-1] + chroma[:, 1:]
    pairs /= np.sqrt(np.einsum("...c,...c->...", pairs, pairs))[..., None] + _TINY
    moved = pairs[:, 3:] - pairs[:, 1:-2]
    harmony = np.sqrt(np.einsum("...c,...c->...", moved, moved))
    slow = np.concatenate([np.sqrt(notes), harmony], axis=2).repeat(SHORTS_PER_LONG, axis=1)
    return np.concatenate([_evened(flux), _evened(swell), loudness, slow], axis=2)


def _rise(before: Floats, after: Floats) -> Floats:
    return np.maximum(after - before, 0)


def _evened(rises: Floats) -> Floats:
    """Brings gentle onsets most of the way to the size of sharp ones."""
    return rises / (2 * rises.mean(axis=(1, 2), keepdims=True) + 0.1)


@cache
def _groups(size: int, count: int) -> Floats:
    """Averages `size` columns into `count`. The low groups are narrow: the bass leads the beat."""
    position = (np.arange(size) / size) ** 0.7
    member = np.floor(position * count)[:, None] == np.arange(count)
    return (member / member.sum(axis=0)).astype(np.float32)
