"""Finds the stretches of a recording that are only hiss, hum or applause."""

import numpy as np

from earmark.units import FRAMES_PER_STEP, STEPS_PER_ROW, Floats

_BINS = slice(8, 648)  # 43 to 3,500 Hz
_BANDS = [0, 32, 96, 224]  # where each begins among them. A bass line or a hi-hat fills only one.
_GROUP = 16  # bins, over which noise is about level
_ROW_FRAMES = STEPS_PER_ROW * FRAMES_PER_STEP
_STRETCH_ROWS, _HOP_ROWS = 12, 2  # 5.6 s, every 0.9 s

# Noise has about 0.08, since frames overlap, and it strays further in a band of fewer bins.
_MOST_PERSISTENCE = np.array([0.21, 0.165, 0.15, 0.15])
_MOST_PERIODICITY, _MOST_MEAN_PERIODICITY = 0.41, 0.26
_BEAT_FRAMES = slice(5, 60)


class NoiseFinder:
    """Noise has no notes and no beat. A hum is no note, since it never changes."""

    def __init__(self) -> None:
        self.rows: list[slice] = []  # the stretches found so far, which may overlap
        self._first_row = 0
        self._details = np.empty((0, _BINS.stop - _BINS.start), np.float32)
        self._levels = np.empty((0, len(_BANDS)), np.float32)

    def push(self, power: Floats) -> None:
        power = power[:, _BINS] + np.float32(1e-20)
        groups = power.reshape(len(power), power.shape[1] // _GROUP, _GROUP)
        means = groups @ np.full((_GROUP, 1), 1 / _GROUP, np.float32)
        details = np.concatenate([self._details, np.sqrt(groups / means).reshape(power.shape)])
        levels = np.concatenate([self._levels, np.log(np.add.reduceat(power, _BANDS, axis=1))])
        stretch, hop = _STRETCH_ROWS * _ROW_FRAMES, _HOP_ROWS * _ROW_FRAMES
        while len(details) >= stretch:
            if not (_has_notes(details[:stretch]) or _has_beat(levels[:stretch])):
                self.rows.append(slice(self._first_row, self._first_row + _STRETCH_ROWS + 1))
            details, levels = details[hop:], levels[hop:]
            self._first_row += _HOP_ROWS
        self._details, self._levels = details, levels


def _has_notes(details: Floats) -> bool:
    """Whether peaks in the spectrum last from one step to the next, apart from the steady ones."""
    moving = details - details.mean(axis=0)
    lasting, every = (
        np.add.reduceat(np.einsum("fb,fb->b", moving[lag:], moving[: len(moving) - lag]), _BANDS)
        for lag in (FRAMES_PER_STEP, 0)
    )
    return bool((lasting > _MOST_PERSISTENCE * every).any())


def _has_beat(levels: Floats) -> bool:
    """Whether the changes in level come round again."""
    changes = levels[FRAMES_PER_STEP:] - levels[:-FRAMES_PER_STEP]
    spectrum = np.fft.rfft(changes - changes.mean(axis=0), 2 * len(levels), axis=0)
    correlations = np.fft.irfft(np.square(np.abs(spectrum)), axis=0)
    periodicity = correlations[_BEAT_FRAMES] / (correlations[0] + 1e-9)
    in_all = periodicity.mean(axis=1).max()
    return bool(periodicity.max() > _MOST_PERIODICITY or in_all > _MOST_MEAN_PERIODICITY)
