"""Folds pitches into pitch classes, and finds how the music is tuned."""

from functools import cache

import numpy as np

from earmark.describe.spectrogram import BINS_PER_OCTAVE, PITCHES
from earmark.units import Floats

NOTES = ("C", "C#", "D", "Eb", "E", "F", "F#", "G", "Ab", "A", "Bb", "B")

# Each register's weight at some octaves above C1, joined by straight lines.
_BASS = ((0, 1.6, 2.4), (1, 1, 0))
_TREBLE = ((1.2, 2.2, 3.8, 6), (0, 1, 1, 0))
_CIRCLE = np.exp(2j * np.pi * (np.arange(PITCHES) - 1) / 3).astype(np.complex64)


def fold(pitches: Floats) -> Floats:
    """From (..., PITCHES) to a chromagram of the bass and one of the rest: (..., 2, 36)."""
    return (pitches @ _folding()).reshape(*pitches.shape[:-1], 2, BINS_PER_OCTAVE)


def tuning_vector(bins: Floats) -> np.ndarray:
    """Sums the last axis around a circle that is one semitone long.

    The angle is the distance from concert pitch. The length is large if the notes agree on it.
    """
    return bins @ _CIRCLE[: bins.shape[-1]]


def tuning(chroma: Floats) -> float:
    """How sharp the music is, in semitones from -0.5 to 0.5."""
    return float(np.angle(tuning_vector(chroma.sum(axis=0)).sum()) / (2 * np.pi))


def to_semitones(chroma: Floats, sharp: float) -> Floats:
    """From 36 bins to 12. What falls between the tuned notes counts for little."""
    offsets = (np.arange(BINS_PER_OCTAVE)[:, None] - 1) / 3 - sharp - np.arange(12)
    distance = np.abs((offsets + 6) % 12 - 6)
    weights = np.maximum(1 - np.square(distance / 0.5), 0).astype(np.float32)
    return (chroma.reshape(-1, BINS_PER_OCTAVE) @ weights).reshape(*chroma.shape[:-1], 12)


@cache
def _folding() -> Floats:
    bins = np.arange(PITCHES)
    classes = bins[:, None] % BINS_PER_OCTAVE == np.arange(BINS_PER_OCTAVE)
    registers = [np.interp(bins / BINS_PER_OCTAVE, *curve)[:, None] for curve in (_BASS, _TREBLE)]
    return np.hstack([classes * weights for weights in registers]).astype(np.float32)
