"""Decides whether two sketches show one recording. A wrong yes is worse than a wrong no."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from earmark.units import Floats
from earmark_export.duplicates.sketch import SLICE_S

_MOST_UNSHARED_S = 6.0
_MOST_UNSHARED_PART = 0.12
_LEAST_CORRELATION = 0.85
_MOST_DIFFERENCE_DB = 1.1

_ALIGNMENTS = 3  # a loop lines up with itself almost as well a bar later
_PASSAGE = np.hanning(14)[1:-1].astype(np.float32) / 6.5  # about a second, with a sum of one
_WORST_BANDS = 4
_MASKED_DB = 20.0  # codecs are careless with what lies this far below the moment's loudest band
_MASKED_SLICES = 4  # either side: next to a sharp attack, the least misalignment is many decibels
_QUIET_DB = 50.0  # below the loudest cell of all


class Likeness(NamedTuple):
    unshared: int  # slices at the ends that only one of the two has
    correlation: float  # of the changes over time
    difference_db: float  # in the passage and the few bands where it is greatest


def most_unshared(slices: int) -> int:
    """Enough for another lead-in or a trimmed fade, and too little for a radio edit."""
    return int(min(_MOST_UNSHARED_S / SLICE_S, _MOST_UNSHARED_PART * slices))


def same_recording(first: Floats, second: Floats) -> bool:
    """Both are in decibels, shaped (slices, bands). Every passage must agree, not just most."""
    shorter = min(len(first), len(second))
    if shorter < 2 * len(_PASSAGE):
        return False
    return any(
        found.unshared <= most_unshared(shorter)
        and found.correlation >= _LEAST_CORRELATION
        and found.difference_db <= _MOST_DIFFERENCE_DB
        for found in likenesses(first, second)
    )


def likenesses(first: Floats, second: Floats) -> Iterator[Likeness]:
    """One for each of the likeliest alignments."""
    for lag in _lags(first, second):
        whole, part = divmod(lag, 1)
        one, other = _overlap(first, second, int(whole))
        unshared = len(first) + len(second) - 2 * len(one)
        # Each moves half of the way, so that both are blurred alike. The outermost slices may see
        # a cut in one copy, and in the other what came before it.
        one, other = _between(one, (1 + part) / 2)[1:-1], _between(other, (1 - part) / 2)[1:-1]
        correlation = _cosine(_changes(_decibels(one)), _changes(_decibels(other)))
        yield Likeness(unshared, correlation, _difference(_passages(one), _passages(other)))


def _lags(first: Floats, second: Floats) -> list[float]:
    """By how many slices `first` is late, to a fraction of one."""
    reach = most_unshared(min(len(first), len(second))) + 1
    one, other = _changes(first), _changes(second)
    scores = np.array([np.vdot(*_overlap(one, other, lag)) for lag in range(-reach, reach + 1)])
    before, peak, after = scores[:-2], scores[1:-1], scores[2:]
    peaks = np.flatnonzero((peak > before) & (peak >= after))
    before, peak, after = before[peaks], peak[peaks], after[peaks]
    fractions = (after - before) / (2 * (2 * peak - before - after))  # of a parabola's summit
    heights = peak + fractions * (after - before) / 4
    best = np.argsort(-heights, kind="stable")[:_ALIGNMENTS]
    return (peaks + 1 - reach + fractions)[best].tolist()


def _changes(decibels: Floats) -> Floats:
    """Over two slices, which still agree when the copies are half a slice apart."""
    audible = decibels.clip(-_QUIET_DB)
    return audible[2:] - audible[:-2]


def _overlap(first: Floats, second: Floats, lag: int) -> tuple[Floats, Floats]:
    first, second = first[max(lag, 0) :], second[max(-lag, 0) :]
    return first[: len(second)], second[: len(first)]


def _between(decibels: Floats, fraction: float) -> Floats:
    power = 10 ** (decibels / 10)
    return ((1 - fraction) * power[:-1] + fraction * power[1:]).astype(np.float32, copy=False)


def _passages(power: Floats) -> Floats:
    """Summing power evens out a codec's noise and a slight misalignment, but not an added voice."""
    return _decibels(sliding_window_view(power, len(_PASSAGE), axis=0) @ _PASSAGE)


def _difference(first: Floats, second: Floats) -> float:
    loudest = np.pad(first.max(axis=1), _MASKED_SLICES, "edge")
    nearby = sliding_window_view(loudest, 2 * _MASKED_SLICES + 1).max(axis=1, keepdims=True)
    floor = np.maximum(nearby - _MASKED_DB, -_QUIET_DB)
    second = second + _band_gains(first - second, first > floor)
    masking = 10 ** (floor / 10)
    errors = np.abs(_decibels((10 ** (first / 10) + masking) / (10 ** (second / 10) + masking)))
    return float(np.sort(errors, axis=1)[:, -_WORST_BANDS:].mean(axis=1).max())


def _band_gains(differences: Floats, audible: NDArray[np.bool_]) -> Floats:
    """Another mastering may have another level and tone."""
    overall = np.median(differences[audible]) if audible.any() else 0
    sums = (differences * audible).sum(axis=0) + overall
    return (sums / (audible.sum(axis=0) + 1)).astype(np.float32)


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(power)


def _cosine(first: Floats, second: Floats) -> float:
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))
