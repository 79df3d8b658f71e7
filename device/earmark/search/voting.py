"""The filter: near neighbours vote for the alignments that are worth reading from the shards."""

from dataclasses import dataclass

import numpy as np

from earmark.search.heard import Heard, Neighbours
from earmark.units import STEPS_PER_ROW, Ints

CANDIDATES = 16
_PER_TRACK = 4  # leaves room for rivals, however often a track repeats itself
_SHORTLIST = 256


@dataclass(frozen=True)
class Candidates:
    tracks: Ints
    origins: Ints  # the step of the track at which the first heard step falls


def vote(heard: Heard, neighbours: Neighbours, starts: Ints, *, speed: float) -> Candidates:
    """The best-supported alignments, best first, no two within a step of each other."""
    steps, ranks = np.nonzero((neighbours.rows >= 0) & (heard.trust[:, None] > 0))
    rows, cosines = neighbours.rows[steps, ranks], neighbours.cosines[steps, ranks]
    if not len(rows):
        return Candidates(rows, rows)
    # A row that was not among the neighbours scored at most what the last of them did.
    last = np.where(neighbours.rows >= 0, neighbours.cosines, np.inf).min(axis=1)
    weights = 1 + heard.trust[steps] * (cosines - last[steps])

    # Tracks are laid on one line, far enough apart that a clip cannot straddle two.
    gap = 2 * len(heard) + 4
    tracks = np.searchsorted(starts, rows, side="right") - 1
    places = rows * STEPS_PER_ROW + tracks * gap - np.rint(steps * speed).astype(np.int64)
    places, first, index = np.unique(places, return_index=True, return_inverse=True)
    votes = np.bincount(index, weights)

    touching = np.diff(places) == 1
    left, right = np.append(0, votes[:-1] * touching), np.append(votes[1:] * touching, 0)
    support = np.where((votes > left) & (votes >= right), votes + (left + right) / 2, 0)
    best = np.argsort(-support, kind="stable")[: min(_SHORTLIST, np.count_nonzero(support))]

    tracks = tracks[first[best]]
    keep = np.flatnonzero(_earlier_equals(tracks) < _PER_TRACK)[:CANDIDATES]
    tracks = tracks[keep]
    return Candidates(tracks, places[best[keep]] - starts[tracks] * STEPS_PER_ROW - tracks * gap)


def _earlier_equals(values: Ints) -> Ints:
    order = np.argsort(values, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(values)) - np.searchsorted(values[order], values[order])
    return counts
