"""The check: each candidate is scored against the exact rows in the shards."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Series
from earmark.search.heard import Heard
from earmark.search.library import Library
from earmark.search.voting import TEMPO_RANGE, TEMPO_STRIDE, Candidates
from earmark.units import STEPS_PER_ROW, Doubles, Floats, Ints

WORST_ROW = -4.0  # a cough or a door must not outweigh the rows around it
_SHIFTS = np.arange(-2, 3)
_FASTEST = 1.1
_FINE_SHIFTS = np.linspace(-1, 1, 9)
_FINE_STRIDES = np.linspace(-1, 1, 25)
# Of a few rows, and of more times the root of their number. Five in six wrong places fall short.
_LEAST_CORRELATION, _LEAST_MOVEMENT = 0.24, 0.58
_TEMPO_MARGIN = 2.0  # in log-likelihood: what a free tempo must gain over a usual one


@dataclass(frozen=True)
class Alignments(Series):
    """Candidates after checking. Each array's first axis runs over them."""

    tracks: Ints
    origins: Doubles  # as a candidate's, but refined to a fraction of a step
    tempi: Doubles
    scores: Floats  # summed log-likelihood ratios against chance
    moving_scores: Floats  # summed trust times cosine, once the heard steps' mean is taken out
    cosines: Floats  # their plain means
    row_steps: Ints  # (candidates, rows): the step of the track at which each row lies
    rows: Floats  # (candidates, rows, dimensions), zero where the track has none

    def places(self, index: int) -> Doubles:
        """Where in the heard steps each row of one alignment falls."""
        return (self.row_steps[index] - self.origins[index]) / self.tempi[index]


def align(library: Library, heard: Heard, candidates: Candidates) -> Alignments:
    tracks, origins = candidates.tracks, candidates.origins
    length = int(len(heard) * _FASTEST) // STEPS_PER_ROW + 2
    firsts = np.maximum(origins // STEPS_PER_ROW, 0)
    stops = np.minimum(firsts + length, library.starts[tracks + 1] - library.starts[tracks])
    rows = np.zeros((len(tracks), length, heard.vectors.shape[1]), np.float32)
    runs = zip(rows, tracks.tolist(), firsts.tolist(), stops.tolist(), strict=True)
    for run, track, first, stop in runs:
        if stop > first:
            run[: stop - first] = library.rows(track, first, stop)
    return _score(heard, candidates, (firsts[:, None] + np.arange(length)) * STEPS_PER_ROW, rows)


def _score(heard: Heard, candidates: Candidates, row_steps: Ints, rows: Floats) -> Alignments:
    # Every shift is scored on the same rows, so that none gains by taking in one more.
    places = (row_steps - candidates.origins[:, None]) / candidates.tempi[:, None]
    centres = np.rint(places).astype(np.int64)
    inside = ((centres >= 0) & (centres < len(heard)) & rows.any(axis=2))[..., None]
    steps = (centres[..., None] - _SHIFTS).clip(0, len(heard) - 1)
    cosines = np.einsum("crsd,crd->crs", heard.vectors[steps], rows)
    scores = (np.maximum(heard.log_ratios(cosines, steps), WORST_ROW) * inside).sum(axis=1)
    moving = heard.trust[steps] * (cosines - (rows @ heard.steady_part())[..., None])

    each, best = np.arange(len(rows)), 1 + scores[:, 1:-1].argmax(axis=1)
    before, peak, after = (scores[each, best + side] for side in (-1, 0, 1))
    shifts = _SHIFTS[best] + vertex(before, peak, after).clip(-0.5, 0.5)
    return Alignments(
        candidates.tracks,
        origins=candidates.origins + shifts * candidates.tempi,
        tempi=candidates.tempi,
        scores=peak,
        moving_scores=(moving * inside).sum(axis=1)[each, best],
        cosines=(cosines * inside).sum(axis=1).max(axis=1) / inside.sum(axis=(1, 2)).clip(1),
        row_steps=row_steps,
        rows=rows,
    )


def moves_with(heard: Heard, found: Alignments, index: int) -> bool:
    """Whether the rows and the heard steps change together, by more than chance has them do.

    Two stretches of one hum, or of applause, are alike only in what never changes.
    """
    steps = np.rint(found.places(index)).astype(np.int64)
    inside = (steps >= 0) & (steps < len(heard)) & found.rows[index].any(axis=1)
    inside &= found.row_steps[index] > 0  # any two sounds begin alike, out of nothing
    steps, stored = steps[inside], found.rows[index][inside]
    if not (trust := heard.trust[steps]).any():
        return False
    weights = trust / trust.sum()
    ours, theirs = (
        (side - weights @ side) * np.sqrt(weights)[:, None]
        for side in (heard.vectors[steps], stored)
    )
    least = min(_LEAST_CORRELATION, _LEAST_MOVEMENT / np.sqrt(len(steps)))
    return bool(np.vdot(ours, theirs) > least * np.linalg.norm(ours) * np.linalg.norm(theirs))


def fit_tempo(
    heard: Heard, found: Alignments, chosen: int, usual: Sequence[float], *, doubt: float = 0.0
) -> Alignments:
    """Give one alignment its exact tempo, the first `usual` one unless the rows say otherwise.

    A tempo that is none of those must also make up for `doubt`.
    """
    places, tempo = found.places(chosen), found.tempi[chosen]
    inside = np.flatnonzero((places >= 1) & (places < len(heard) - 2))
    if len(inside) < 3:
        return found
    places, every = places[inside], found.rows[chosen][inside] @ heard.vectors.T
    each, nearest = np.arange(len(places)), np.rint(places).astype(np.int64)
    trust = heard.trust[nearest]
    # Turn the line about the rows that match, which are the ones that placed it.
    weights = heard.log_ratios(every[each, nearest], nearest).clip(min=1e-3)
    pivot = weights @ places / weights.sum()

    free = tempo + _FINE_STRIDES * min(TEMPO_STRIDE / len(heard), TEMPO_RANGE)
    tempi = np.append(usual, free[np.abs(free - 1) <= TEMPO_RANGE])
    lines = pivot + (places - pivot) * tempo / tempi[:, None, None] + _FINE_SHIFTS[:, None]
    steps = np.rint(lines).astype(np.int64).clip(1, len(heard) - 2)
    before, middle, after = (every[each, steps + side] for side in (-1, 0, 1))
    scores = parabola(before, middle, after, (lines - steps).clip(-1, 1)) @ trust
    scores[1 : len(usual)] -= _TEMPO_MARGIN / 2
    scores[len(usual) :] -= _TEMPO_MARGIN + doubt
    best, shift = np.unravel_index(scores.argmax(), scores.shape)
    if tempi[best] == tempo:
        return found

    origins, all_tempi = found.origins.copy(), found.tempi.copy()
    origins[chosen] += pivot * tempo - (pivot + _FINE_SHIFTS[shift]) * tempi[best]
    all_tempi[chosen] = tempi[best]
    moved = Candidates(found.tracks, np.rint(origins).astype(np.int64), all_tempi)
    return _score(heard, moved, found.row_steps, found.rows)


def parabola(before: Floats, middle: Floats, after: Floats, place: Doubles) -> Doubles:
    """The height at `place` of the parabola through values at -1, 0 and 1."""
    return middle + place * ((after - before) / 2 + place * ((before + after) / 2 - middle))


def vertex(before: Floats, middle: Floats, after: Floats) -> Floats:
    """Where that parabola has its top."""
    return (after - before) / (2 * np.maximum(2 * middle - before - after, 1e-6))
