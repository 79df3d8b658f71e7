"""What tells the same recording from the same chord.

The right track nearly always scores best. But so does some track when the right one is absent,
and one composer's tracks share instruments, keys and tempi. The accept rule weighs these features.
"""

from dataclasses import dataclass

import numpy as np

from earmark.database.ranking import best_of
from earmark.search.alignment import WORST_ROW, Alignments
from earmark.search.heard import USUAL, Heard, Neighbours
from earmark.units import STEPS_PER_ROW, Doubles, Floats, Ints

RULE_1_FEATURES, RULE_2_FEATURES = 28, 37

_FEWEST_ROWS = 2
_NEAR_MISS_STEPS = 3
_OTHERS_RANK = 8  # far enough down to pass over a twin recording
_OWN_RANK = 4  # and over the match and the rows beside it
_NEAREST = 4  # look-alikes of each row
_TINY = 1e-6


@dataclass(frozen=True)
class Evidence:
    features: Floats
    steps: Doubles  # where in the heard steps each row fell
    log_ratios: Floats  # what each row said


def gather_evidence(
    heard: Heard,
    neighbours: Neighbours,
    alignments: Alignments,
    chosen: int,
    starts: Ints,
    cohort: Floats,
) -> Evidence | None:
    """Describe one alignment, or return None if it overlaps too little audio to judge."""
    places = alignments.places(chosen)
    nearest = np.rint(places).astype(np.int64).clip(0, len(heard) - 1)
    inside = (np.abs(places - nearest) < 1) & (heard.trust[nearest] > 0)
    inside &= alignments.rows[chosen].any(axis=1)
    count = int(inside.sum())
    if count < _FEWEST_ROWS:
        return None
    places, nearest, stored = places[inside], nearest[inside], alignments.rows[chosen][inside]

    vectors = _between_steps(heard.vectors, places)
    trust = heard.trust[nearest]
    weights = trust / trust.sum()
    clarity = heard.clarity[nearest]
    clearest = (clarity / clarity.max()) ** 4
    clearest /= clearest.sum()
    cosines = dots(vectors, stored)
    ratios = np.maximum(heard.log_ratios(cosines, nearest), WORST_ROW)
    cosine, chance = weights @ cosines, heard.chance[nearest] / trust
    first, stop = starts[alignments.tracks[chosen] :][:2]
    near, near_cosines = best_of(
        neighbours.rows[nearest], neighbours.cosines[nearest], USUAL.neighbours
    )
    is_own = (near >= first) & (near < stop)
    rivals, moving_rivals = (
        _rivals(alignments, scores, chosen)
        for scores in (alignments.scores, alignments.moving_scores)
    )
    near_cosines = np.where(near >= 0, near_cosines, 0)
    heard_mean, stored_mean = weights @ vectors, weights @ stored
    heard_moves, stored_moves = vectors - heard_mean, stored - stored_mean
    agreement = _agreement(heard_moves, stored_moves, weights)
    moving_score = alignments.moving_scores[chosen]
    early, late = (
        _between_steps(heard.vectors, places + side * _NEAR_MISS_STEPS) for side in (-1, 1)
    )

    # Stored models rely on this order. New features go at the end.
    features = [
        np.log(count),
        np.log(starts[-1]),
        np.log(trust.mean()),
        # How much both sides resemble music at large, and the heard side this library.
        weights @ chance,
        weights @ (stored @ cohort.T).max(axis=1),
        weights @ (cosines - _ranked(near_cosines * ~is_own, _OTHERS_RANK, chance)),
        # How well it matches: in all, row by row, and at its weakest.
        cosine,
        np.arcsinh(ratios.sum() / 8),
        ratios.mean(),
        min(half.mean() for half in np.array_split(ratios, 2)),
        np.sqrt(weights @ np.square(cosines - cosine)),
        # Whether the two move together, which a shared sound or harmony does not explain.
        agreement,
        _agreement(np.diff(vectors, axis=0), np.diff(stored, axis=0), weights[1:] + weights[:-1]),
        cosine - weights @ dots(early + late, stored) / 2,
        # Whether they move at all.
        heard_mean @ heard_mean,
        stored_mean @ stored_mean,
        # Whether it stands out from other tracks, and from the rest of its own. Two tracks that
        # only share a loop match about as well each time that it comes round.
        *np.arcsinh((alignments.scores[chosen] - rivals) / 8),
        *(rivals / max(alignments.scores[chosen], 1)).clip(max=1),
        weights @ (cosines - _ranked(near_cosines * is_own, _OWN_RANK, chance)),
        # Noise excuses a poor match, but only where there is noise.
        weights @ np.log(clarity),
        clearest @ np.log(clarity),
        clearest @ cosines,
        # Since rule 2: whether it is this passage, or only lies among passages like it.
        *(weights @ each for each in _among_rivals(vectors, stored, alignments, chosen)),
        # Since rule 3: what is left once the steady part is taken out, which grows with time.
        np.arcsinh(agreement * np.sqrt(count)),
        np.arcsinh(moving_score / 8),
        *np.arcsinh((moving_score - moving_rivals[:3]) / 8),
        *(moving_rivals[:3] / max(moving_score, 1)).clip(max=1),
        *_in_detail(heard_moves, stored_moves, weights),
        # Whether it matches best where the sound is clearest, and how much of the window it spans.
        weights @ ((cosines - cosine) * np.log(clarity)),
        np.log(min(count * STEPS_PER_ROW / np.count_nonzero(heard.trust), 0.9)),
    ]
    return Evidence(np.array(features, np.float32), places, ratios)


def _ranked(cosines: Floats, rank: int, floor: Floats) -> Floats:
    """Each step's `rank`-th nearest neighbour."""
    return np.maximum(np.sort(cosines, axis=1)[:, -rank], floor)


def _rivals(alignments: Alignments, scores: Floats, chosen: int) -> Floats:
    """The scores of two other tracks, and of two other places in the chosen one.

    The best other track is passed over, since it may be another edit of the same recording.
    """
    order = np.argsort(-scores)
    tracks, scores = alignments.tracks[order], scores[order].clip(min=0)
    is_own = tracks == alignments.tracks[chosen]
    is_apart = np.abs(alignments.origins[order] - alignments.origins[chosen]) > _NEAR_MISS_STEPS
    firsts = np.sort(np.unique(tracks[~is_own], return_index=True)[1])
    others, own = (
        np.concatenate([each, np.zeros(4, np.float32)])
        for each in (scores[~is_own][firsts], scores[is_own & is_apart])
    )
    return np.array([others[1], others[3], own[0], own[2]])


def _among_rivals(
    heard: Floats, stored: Floats, alignments: Alignments, chosen: int
) -> list[Floats]:
    """Set each pair against the rows of the other candidates, which have been read anyway."""
    is_own = alignments.tracks == alignments.tracks[chosen]
    is_rival = np.arange(len(is_own)) != chosen
    own, others, every = (
        alignments.rows[which].reshape(-1, stored.shape[1])
        for which in (is_own & is_rival, ~is_own, is_rival)
    )
    return [
        *unexplained(heard, stored, own),
        *unexplained(heard, stored, others),
        *distinctive(heard, stored, every),
    ]


def _in_detail(heard: Floats, stored: Floats, weights: Floats) -> list[float]:
    """Whether the two agree in what happens only once, and not just in a beat or a loop.

    Each side's rows are rid of what its other rows predict.
    """
    count, roots = len(weights), np.sqrt(weights * len(weights))[:, None]
    heard, stored = (np.multiply(side, roots, dtype=np.float32) for side in (heard, stored))
    ridge = np.eye(count, dtype=np.float32) / 2
    novel_heard, novel_stored = (
        np.linalg.solve(side @ side.T + ridge, side).astype(np.float32) for side in (heard, stored)
    )
    agreement = _agreement(novel_heard, novel_stored, np.ones(count, np.float32))
    pairs = heard @ stored.T
    together = np.trace(pairs) / count
    np.fill_diagonal(pairs, 0)
    apart = np.sqrt(np.square(pairs).sum() / (count * (count - 1))) + _TINY
    return [
        agreement,
        np.arcsinh(2 * agreement * np.sqrt(count)),
        np.arcsinh(together / apart),
        float(np.vdot(novel_stored, stored)) / count,
    ]


def _between_steps(vectors: Floats, places: Doubles) -> Floats:
    places = places.clip(0, len(vectors) - 1)
    below = places.astype(np.int64)
    above, share = np.minimum(below + 1, len(vectors) - 1), (places - below)[:, None]
    blend = ((1 - share) * vectors[below] + share * vectors[above]).astype(np.float32)
    return (blend / (np.sqrt(dots(blend, blend))[:, None] + _TINY)).astype(np.float32)


def _agreement(first: Floats, second: Floats, weights: Floats) -> float:
    scale = np.sqrt((weights @ dots(first, first)) * (weights @ dots(second, second)))
    return float(weights @ dots(first, second) / (scale + _TINY))


def unexplained(heard: Floats, stored: Floats, others: Floats) -> list[Floats]:
    """For each pair of vectors: how near the stored one's look-alikes among `others` are, and
    the heard one's excess cosine to those and to its own.

    The right recording, heard through noise, is its row plus something random. So its cosine to
    any other row is about the product of two: its own to the match, and the match's to that row.
    Music that merely resembles them both is nearer to the other row than that. A track's exact
    repeats pass this test, though they score as well as the match itself.
    """
    others = np.concatenate([others, np.zeros((_NEAREST, stored.shape[1]), np.float32)])
    to_heard, to_stored = heard @ others.T, stored @ others.T
    excess = to_heard - dots(heard, stored)[:, None] * to_stored
    pairs = np.arange(len(heard))[:, None]
    like_stored, like_heard = (
        np.argpartition(cosines, -_NEAREST)[:, -_NEAREST:] for cosines in (to_stored, to_heard)
    )
    chosen = (to_stored[pairs, like_stored], excess[pairs, like_stored], excess[pairs, like_heard])
    return [each.mean(axis=1) for each in chosen]


def distinctive(heard: Floats, stored: Floats, others: Floats) -> list[Floats]:
    """Shrink the directions in which `others` lie. Return each pair's cosine in what is left, and
    how much is left of the heard vector and of the stored one.
    """
    dimensions = stored.shape[1]
    spread = others.T @ others * np.float32(dimensions / (len(others) + _NEAREST))
    spread += np.eye(dimensions, dtype=np.float32)
    shrunk = np.linalg.solve(spread, np.concatenate([heard, stored]).T).T
    shrunk_heard, shrunk_stored = np.split(shrunk, 2)
    of_heard, of_stored = dots(shrunk_heard, heard), dots(shrunk_stored, stored)
    lengths: Floats = np.sqrt(of_heard * of_stored + 1e-9, dtype=np.float32)
    return [np.divide(dots(shrunk_heard, stored), lengths), of_heard, of_stored]


def dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("nd,nd->n", first, second)
