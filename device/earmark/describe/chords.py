"""The 24 major and minor triads, decoded from a tuned chromagram, and the key that they imply."""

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
