"""What sets a few seconds of music apart from speech and noise."""

import numpy as np

from earmark.describe.chroma import tuning_vector
from earmark.describe.onsets import FLUX_BANDS
from earmark.describe.spectrogram import BINS_PER_OCTAVE
from earmark.describe.tempo import autocorrelation
from earmark.units import Floats

CUES = 19

_TINY = 1e-12
_PULSE_LAGS = slice(8, 66)  # short frames: 0.2 to 1.5 s


def music_cues(bands: Floats, pitches: Floats, onsets: Floats) -> Floats:
    """Shaped (passages, CUES), from passages of at least eight long frames."""
    cues = [*_held_notes(pitches), *_in_tune(pitches), *_pauses(bands), *_pulse(onsets)]
    return np.stack(cues, axis=1, dtype=np.float32)


def _held_notes(pitches: Floats) -> list[Floats]:
    """Notes hold still and then move. A voice never holds still, and a hum never moves."""
    moving = pitches - pitches.mean(axis=1, keepdims=True)
    whole = _dot(pitches, pitches) + _TINY
    cues = [_dot(moving, moving) / whole]
    for part in map(np.ascontiguousarray, np.split(moving, [3 * BINS_PER_OCTAVE], axis=2)):
        energy = _dot(part, part) + 0.02 * whole
        cues += [_dot(part[:, lag:], part[:, :-lag]) / energy for lag in (1, 2, 4)]
    mean_square = whole / pitches[0].size
    cues.append(np.square(pitches.mean(axis=(1, 2))) / mean_square)  # noise has peaks everywhere
    return cues


def _in_tune(pitches: Floats) -> list[Floats]:
    """Notes keep to one grid of semitones, and above all the strong ones and the new ones."""
    strong = np.square(pitches)
    new = np.square(np.maximum(pitches[:, 2:] - pitches[:, :-2], 0))
    totals = [part.sum(axis=1) for part in (pitches, strong, new)]
    cues = [np.abs(tuning_vector(total)) / (total.sum(axis=1) + _TINY) for total in totals]
    shares = totals[1] / (totals[1].sum(axis=1, keepdims=True) + _TINY)
    return [*cues, -np.log(np.square(shares).sum(axis=1) + 1e-3) / 4]  # how many notes there are


def _pauses(bands: Floats) -> list[Floats]:
    """Speech stops between syllables; steady noise never changes at all."""
    power = bands @ np.ones(bands.shape[2], np.float32)
    relative = power / (power.mean(axis=1, keepdims=True) + _TINY)
    level = np.log(relative + 1e-3)
    syllables = np.abs(level[:, 5:] - level[:, :-5]).mean(axis=1)
    return [level.std(axis=1) / 2, (relative < 0.15).mean(axis=1), syllables]


def _pulse(onsets: Floats) -> list[Floats]:
    """Onsets recur, in the bass as in the treble."""
    halves = np.eye(2, dtype=np.float32).repeat(FLUX_BANDS // 2, axis=0)
    flux = (onsets[..., :FLUX_BANDS] @ halves).swapaxes(1, 2)
    recurrence = autocorrelation(flux, _PULSE_LAGS.stop)[..., _PULSE_LAGS]
    return [*recurrence.max(axis=2).T, *(2 * recurrence.std(axis=2)).T]


def _dot(a: Floats, b: Floats) -> Floats:
    return (a.reshape(len(a), 1, -1) @ b.reshape(len(b), -1, 1)).ravel()
