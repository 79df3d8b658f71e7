"""Decides whether two sketches show one recording. A wrong yes is worse than a wrong no."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earmark.units import Floats
from earmark_export.duplicates.sketch import SLICE_S

_MOST_UNSHARED_S = 6.0
_MOST_UNSHARED_PART = 0.12
_PASSAGE_SLICES = 8
_MASKED_DB = 25.0  # codecs discard what lies this far below the loudest band of the moment
_QUIET_DB = 50.0  # below the loudest cell of all


class Likeness(NamedTuple):
    unshared: int  # slices at the ends that only one of the two has
    correlation: float  # of the changes from slice to slice
    worst_passage_db: float  # the root-mean-square difference, where it is greatest


def most_unshared(slices: int) -> int:
    """Enough for another lead-in or a trimmed fade, and too little for a radio edit."""
    return int(min(_MOST_UNSHARED_S / SLICE_S, _MOST_UNSHARED_PART * slices))


def same_recording(first: Floats, second: Floats) -> bool:
    """Both are in decibels, shaped (slices, bands). Every passage must agree, not just most."""
    shorter = min(len(first), len(second))
    if shorter < 2 * _PASSAGE_SLICES:
        return np.array_equal(first, second)
    found = likeness(first, second)
    return (
        found.unshared <= most_unshared(shorter)
        and found.correlation >= 0.9
        and found.worst_passage_db <= 1.5
    )


def likeness(first: Floats, second: Floats) -> Likeness:
    total = len(first) + len(second)
    first, second = _aligned(first, second)
    floor = np.maximum(first.max(axis=1, keepdims=True) - _MASKED_DB, -_QUIET_DB)
    second = second + _band_gains(first - second, first > floor)
    first, second = np.maximum(first, floor), np.maximum(second, floor)
    # The outermost slices see a cut in one copy, and what came before it in the other.
    first, second, floor = first[2:-2], second[2:-2], floor[2:-2]
    errors = np.square(first - second).mean(axis=1)
    worst = sliding_window_view(errors, _PASSAGE_SLICES).mean(axis=1).max()
    correlation = _cosine(np.diff(first, axis=0), np.diff(second, axis=0))
    return Likeness(total - 2 * (len(first) + 5), correlation, float(np.sqrt(worst)))


def _aligned(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The part that both have, lined up to a fraction of a slice."""
    reach = most_unshared(min(len(first), len(second))) + 1
    changes = [np.diff(np.maximum(one, -_QUIET_DB), axis=0) for one in (first, second)]
    lags = range(-reach, reach + 1)
    scores = [float(np.vdot(*_overlap(changes[0], changes[1], lag))) for lag in lags]
    best = 1 + int(np.argmax(scores[1:-1]))
    before, peak, after = scores[best - 1 : best + 2]
    fraction = np.clip((after - before) / (2 * max(2 * peak - before - after, 1e-9)), -0.5, 0.5)
    whole, part = divmod(lags[best] + float(fraction), 1)
    # Each goes half of the way, so that both are blurred alike.
    first, second = _overlap(first, second, int(whole))
    return _between(first, (1 + part) / 2), _between(second, (1 - part) / 2)


def _overlap(first: Floats, second: Floats, lag: int) -> tuple[Floats, Floats]:
    first, second = first[max(lag, 0) :], second[max(-lag, 0) :]
    return first[: len(second)], second[: len(first)]


def _between(decibels: Floats, fraction: float) -> Floats:
    amplitude = 10 ** (decibels / 20)
    return 20 * np.log10((1 - fraction) * amplitude[:-1] + fraction * amplitude[1:])


def _band_gains(difference: Floats, audible: np.ndarray) -> Floats:
    """Another mastering may have another level and tone."""
    overall = np.median(difference[audible]) if audible.any() else 0
    sums = (difference * audible).sum(axis=0) + overall
    return (sums / (audible.sum(axis=0) + 1)).astype(np.float32)


def _cosine(first: Floats, second: Floats) -> float:
    return float(np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))
