"""Picks the highest of many scores."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from earmark.units import Ints

_HEAT = 16


def highest(scores: NDArray[Any], count: int) -> tuple[Ints, NDArray[Any]]:
    """The places and values of each column's `count` highest scores, or of all if too few.

    `scores` is shaped (candidates, vectors), and both results (vectors, count), in no order.
    """
    candidates, vectors = scores.shape
    heats = candidates // _HEAT
    if heats <= 2 * count:
        places = np.broadcast_to(np.arange(candidates), (vectors, candidates))
        return best_of(places, np.ascontiguousarray(scores.T), count)
    # Whatever is among the highest is in a heat whose winner is, and maxima are far quicker to
    # find than partitions.
    winners = scores[: heats * _HEAT].reshape(_HEAT, heats, vectors).max(axis=0)
    finals = np.argpartition(winners.T.astype(np.float32, order="C"), -count)[:, -count:]
    members = (finals[:, :, None] + heats * np.arange(_HEAT)).reshape(vectors, count * _HEAT)
    byes = np.tile(np.arange(heats * _HEAT, candidates), (vectors, 1))
    places = np.concatenate([members, byes], axis=1)
    return best_of(places, scores.take(places * vectors + np.arange(vectors)[:, None]), count)


def best_of(places: Ints, scores: NDArray[Any], count: int) -> tuple[Ints, NDArray[Any]]:
    """Keep the `count` highest in each row of `scores`, and the `places` that go with them."""
    if scores.shape[1] <= count:
        return places, scores
    kept = np.argpartition(scores.astype(np.float32, copy=False), -count)[:, -count:]
    rows = np.arange(len(scores))[:, None]
    return places[rows, kept], scores[rows, kept]
