"""The 24 major and minor triads, and "none", decoded from a tuned chromagram."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from earmark.describe.chroma import NOTES
from earmark.describe.spectrogram import LONG_S
from earmark.describe.viterbi import viterbi
from earmark.units import Floats, Ints

LABELS = (*(f"{note}:{quality}" for quality in ("maj", "min") for note in NOTES), "N")
NO_CHORD = len(LABELS) - 1

_CHANGE = 0.7  # what a change of chord costs, in frames of perfect fit
_NO_CHORD_FIT = 0.17
_BASS_WEIGHT = 0.25
_FIFTH_PARTIAL = 0.1
_THIRD_PARTIAL = 0.35
_COMPRESSION = 0.7  # a room favours some notes over others
_SNAP_S = 0.2


@dataclass(frozen=True)
class Chord:
    start: float
    end: float
    chord: str  # in Harte's syntax: "A:min", "Eb:maj", or "N" for none

    @property
    def symbol(self) -> str:
        """As a song book spells it: Am, Eb or N.C."""
        return "N.C." if self.chord == "N" else self.chord.replace(":maj", "").replace(":min", "m")


def decode_chords(chroma: Floats, sounding: NDArray[np.bool_]) -> Ints:
    """Each frame's place in LABELS, from the bass and treble chroma shaped (frames, 2, 12)."""
    chroma = chroma**_COMPRESSION
    centred = chroma - chroma.mean(axis=2, keepdims=True)
    # A faint register, such as the bass through a small loudspeaker, has little say.
    norms = np.linalg.norm(chroma, axis=2, keepdims=True)
    centred /= np.maximum(norms, 0.3 * norms.max(axis=1, keepdims=True)) + 1e-12
    fits = np.full((len(chroma), len(LABELS)), _NO_CHORD_FIT, np.float32)
    fits[:, :NO_CHORD] = centred.reshape(len(chroma), -1) @ _templates()
    fits[~sounding, :NO_CHORD] = -1
    return viterbi(fits, _CHANGE * np.eye(len(LABELS), dtype=np.float32))


def path_to_chords(path: Ints, beats: NDArray[np.float64], duration: float) -> list[Chord]:
    """Spans from 0 to `duration`. A change that is nearly on a beat is put on it."""
    changes = np.flatnonzero(np.diff(path)) + 1
    times = (changes - 0.5) * LONG_S
    if len(beats):
        nearest = beats[np.searchsorted((beats[1:] + beats[:-1]) / 2, times)]
        times = np.where(np.abs(nearest - times) < _SNAP_S, nearest, times)
    edges = np.minimum([0, *times, duration], duration).round(3).tolist()
    chords: list[Chord] = []
    for start, end, state in zip(edges, edges[1:], path[[0, *changes]], strict=False):
        if chords and chords[-1].chord == LABELS[state]:  # what lay between was snapped away
            start = chords.pop().start
        if end > start:
            chords.append(Chord(start, end, LABELS[state]))
    return chords


@cache
def _templates() -> Floats:
    """Shaped (24, chords): what the bass plays under each triad, then its notes with partials."""
    columns = []
    for third in (4, 3):
        bass, notes = np.zeros((2, 12))
        bass[[0, third, 7]] = 1, 0.3, 0.4
        notes[[0, third, 7]] = 1
        notes += _THIRD_PARTIAL * np.roll(notes, 7) + _FIFTH_PARTIAL * np.roll(notes, 4)
        template = np.stack([bass - bass.mean(), notes - notes.mean()])
        template *= [[_BASS_WEIGHT], [1]] / np.linalg.norm(template, axis=1, keepdims=True)
        columns += [np.roll(template, root, axis=1).ravel() for root in range(12)]
    return np.array(columns, np.float32).T
