"""The check: each candidate is scored against the exact rows in the shards."""

from dataclasses import dataclass

import numpy as np

from earmark.search.heard import Heard
from earmark.search.library import Library
from earmark.search.voting import Candidates
from earmark.units import STEPS_PER_ROW, Floats, Ints

WORST_ROW = -4.0  # a cough or a door must not outweigh the rows around it
_SHIFTS = np.arange(-2, 3)


@dataclass(frozen=True)
class Alignments:
    """Candidates after checking. Each array's first axis runs over them."""

    tracks: Ints
    origins: Floats  # as a candidate's, but refined to a fraction of a step
    scores: Floats  # summed log-likelihood ratios against chance
    cosines: Floats  # their plain means
    row_steps: Ints  # (candidates, rows): the step of the track at which each row lies
    rows: Floats  # (candidates, rows, dimensions), zero where the track has none


def align(library: Library, heard: Heard, candidates: Candidates, *, speed: float) -> Alignments:
    count, length = len(candidates.tracks), int(len(heard) * speed) // STEPS_PER_ROW + 2
    firsts = np.maximum(candidates.origins // STEPS_PER_ROW, 0)
    sizes = library.starts[candidates.tracks + 1] - library.starts[candidates.tracks]
    rows = np.zeros((count, length, heard.vectors.shape[1]), np.float32)
    for run, track, first, size in zip(rows, candidates.tracks, firsts, sizes, strict=True):
        if (stop := min(first + length, size)) > first:
            run[: stop - first] = library.rows(int(track), int(first), int(stop))
    row_steps = (firsts[:, None] + np.arange(length)) * STEPS_PER_ROW

    # Every shift is scored on the same rows, so that none gains by taking in one more.
    centres = np.rint((row_steps - candidates.origins[:, None]) / speed).astype(np.int64)
    inside = (centres >= 0) & (centres < len(heard)) & rows.any(axis=2)
    steps = (centres[..., None] - _SHIFTS).clip(0, len(heard) - 1)
    every = (rows.reshape(count * length, -1) @ heard.vectors.T).reshape(count, length, -1)
    cosines = np.take_along_axis(every, steps, axis=2)
    ratios = np.maximum(heard.log_ratios(cosines, steps), WORST_ROW)
    scores = (ratios * inside[..., None]).sum(axis=1)

    best = 1 + scores[:, 1:-1].argmax(axis=1)
    before, peak, after = (scores[np.arange(count), best + side] for side in (-1, 0, 1))
    origins = candidates.origins + _SHIFTS[best] + vertex(before, peak, after).clip(-0.5, 0.5)
    means = (cosines * inside[..., None]).sum(axis=1).max(axis=1) / inside.sum(axis=1).clip(1)
    return Alignments(candidates.tracks, origins, peak, means, row_steps, rows)


def vertex(before: Floats, middle: Floats, after: Floats) -> Floats:
    """Where the parabola through scores at -1, 0 and 1 has its top."""
    return (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-6))
