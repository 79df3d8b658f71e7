"""Whether the matched rows explain all that the heard vectors share with similar rows.

The right recording, heard through noise, is its row plus something random. So its cosine to any
other row is about the product of two: its own to the match, and the match's to that row. Music that
merely resembles them both is nearer to the other row than that. A track's exact repeats pass this
test, though they score as well as the match itself.
"""

import numpy as np

from earmark.units import Floats

_NEAREST = 4


def unexplained(heard: Floats, stored: Floats, others: Floats) -> list[Floats]:
    """For each pair of vectors: how near the stored one's look-alikes among `others` are, and
    the heard one's excess cosine to those and to its own.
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
