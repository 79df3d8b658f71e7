"""The most likely path through a hidden Markov model."""

from itertools import pairwise

import numpy as np

from earmark.units import Floats, Ints


def viterbi(scores: Floats, moves: Floats) -> Ints:
    """The states with the highest sum of `scores[step, state]` and `moves[to, from]`."""
    totals, by_source = scores.copy(), moves.T.copy()
    for before, now in pairwise(totals):
        now += np.maximum.reduce(by_source + before[:, None])
    path = [totals[-1].argmax()]
    for before in totals[-2::-1]:
        path.append((moves[path[-1]] + before).argmax())
    return np.array(path[::-1])
