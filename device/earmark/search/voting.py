"""The filter: near neighbours vote for the alignments that are worth reading from the shards."""

from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, Series
from earmark.search.heard import CANDIDATES, Neighbours
from earmark.units import STEPS_PER_ROW, Doubles, Floats, Ints

TEMPO_RANGE = 0.085
TEMPO_STRIDE = 3  # in steps of drift over a window: then neither end is a step out of line
_STRIDES = 4  # either way. A long window needs finer strides, and so it covers a narrower range.
_DRIFT = TEMPO_STRIDE * _STRIDES // 2 + 1  # the farthest that a tempo moves a vote
_OTHER_TEMPO = 0.85  # the worth of a vote at any tempo but the expected one
_BACKGROUND = 20  # steps either way
_PER_TRACK = 4  # leaves room for rivals, however often a track repeats itself
_SHORTLIST = 192


@dataclass(frozen=True)
class Candidates(Series):
    tracks: Ints
    origins: Ints  # the step of the track at which the first heard step falls
    tempi: Doubles  # steps of the track for each heard step


@dataclass(frozen=True)
class Votes(Candidates):
    leads: Doubles  # how far each one's support stands above its surroundings


def vote(heard: Fingerprints, neighbours: Neighbours, starts: Ints, *, tempo: float) -> Votes:
    """The best-supported alignments at `tempo` or near it, best first, and none twice.

    This is a Hough transform: a line is a tempo, and a place for the middle of the window.
    """
    steps, ranks = np.nonzero((neighbours.rows >= 0) & (heard.trust[:, None] > 0))
    rows, cosines = neighbours.rows[steps, ranks], neighbours.cosines[steps, ranks]
    if not len(rows):
        return Votes(rows, rows, np.empty(0), np.empty(0))
    # A row that was not among the neighbours scored at most what the last of them did.
    last = np.where(neighbours.rows >= 0, neighbours.cosines, np.inf).min(axis=1)
    weights = 1 + heard.trust[steps] * (cosines - last[steps])

    # Tracks are laid on one line, far enough apart that a window cannot straddle two.
    gap, middle = 2 * len(heard) + 4 * _DRIFT, len(heard) // 2
    tempi = _tempi(tempo, len(heard))
    lines = np.rint(tempi[:, None] * (np.arange(len(heard)) - middle)).astype(np.int64)
    tracks = np.searchsorted(starts, rows, side="right") - 1
    places = rows * STEPS_PER_ROW + tracks * gap - lines[0, steps]
    order = np.argsort(places)
    places, tracks, steps, weights = places[order], tracks[order], steps[order], weights[order]
    # The line is almost empty, so close up its gaps.
    spacing = 2 * int(np.abs(lines - lines[0]).max()) + 3
    bins = np.cumsum(np.append(spacing, np.diff(places).clip(max=spacing)))

    size = bins[-1] + spacing
    plain = _support(bins, weights, size)
    support, best_lines = plain.copy(), np.zeros(size, np.int8)
    other_weights = _OTHER_TEMPO * weights
    for number, line in enumerate(lines[1:], 1):
        other = _support(bins + (lines[0] - line)[steps], other_weights, size)
        np.copyto(best_lines, number, where=other > support)
        np.maximum(support, other, out=support)
    peaks, leads = _peaks(support, plain)

    voters = np.searchsorted(bins, peaks - spacing // 2).clip(max=len(bins) - 1)
    places, tracks = places[voters] + peaks - bins[voters], tracks[voters]
    which = best_lines[peaks]
    # At a wrong tempo, an alignment's votes pile up a little to one side of it.
    reach = np.where(which > 0, _DRIFT, 1)
    is_echo = np.tril(np.abs(places[:, None] - places) <= np.maximum(reach[:, None], reach), -1)
    keep = np.flatnonzero(~is_echo.any(axis=1))
    keep = keep[_earlier_equals(tracks[keep]) < _PER_TRACK][:CANDIDATES]
    places, tracks, which = places[keep], tracks[keep], which[keep]
    origins = places - starts[tracks] * STEPS_PER_ROW - tracks * gap + lines[which, 0]
    return Votes(tracks, origins, tempi[which], leads[keep])


def _support(bins: Ints, weights: Floats, size: int) -> Floats:
    """Each bin's votes twice, and those on either side once."""
    votes = np.bincount(bins, weights, size).astype(np.float32)
    support = votes + votes
    support[1:] += votes[:-1]
    support[:-1] += votes[1:]
    return support


def _tempi(expected: float, steps: int) -> Doubles:
    """The expected tempo, and then others that a deck can play."""
    stride = TEMPO_STRIDE / steps
    others = expected + stride * np.delete(np.arange(-_STRIDES, _STRIDES + 1), _STRIDES)
    return np.append(expected, others[np.abs(others - 1) < TEMPO_RANGE + stride / 2])


def _peaks(support: Floats, plain: Floats) -> tuple[Ints, Doubles]:
    """The places that stand highest above their surroundings, best first, and by how much.

    A row that resembles a crowd is a neighbour of every step, and raises a whole plateau.
    """
    inner = support[1:-1]
    peaks = 1 + np.flatnonzero((inner > support[:-2]) & (inner >= support[2:]))
    totals = np.cumsum(plain, dtype=np.float64)
    before, after = (totals.take(peaks + side * _BACKGROUND, mode="clip") for side in (-1, 1))
    depths = (after - before) / (2 * _BACKGROUND) - support[peaks]
    best = np.argpartition(depths, _SHORTLIST)[:_SHORTLIST] if len(peaks) > _SHORTLIST else ...
    order = np.argsort(depths[best], kind="stable")
    return peaks[best][order], -depths[best][order]


def _earlier_equals(values: Ints) -> Ints:
    order = np.argsort(values, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
