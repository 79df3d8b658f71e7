"""The distance that tracks are ranked by: divergences, normalised against hubs and combined.

Write a Gaussian in d dimensions as the matrix A = E[(x, 1)(x, 1)ᵀ]. Then the Kullback-Leibler
divergence between two, summed over both directions, is (tr A⁻¹B + tr B⁻¹A) / 2 - (d + 1). Each
trace is a dot product, so a track's *signature* holds the triangles of A and of A⁻¹ in each space.

A hub is a track in a crowded region, which is near to everything. So each divergence is divided by
the geometric mean of the two tracks' *scales*: how far each usually is from its own neighbours.
Scales are measured against a few landmark tracks, so that they cost the same in any library.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from earmark.similar.features import SPACE_SIZES
from earmark.similar.timbre import model_to_gaussians
from earmark.units import Floats, Ints

_LENGTHS = [(size + 1) * (size + 2) for size in SPACE_SIZES]
SIGNATURE_LENGTH = sum(_LENGTHS)

_NEIGHBOURS = 10
_SAME = 0.1  # a track that is nearer than this is a copy, not a neighbour
_LEAST_SCALE = 0.5


def signature(model: bytes) -> Floats:
    parts = []
    for mean, covariance in model_to_gaussians(model):
        extended = np.append(mean, 1)
        moments = np.outer(extended, extended)
        moments[:-1, :-1] += covariance
        upper, weights = _triangle(len(extended))
        parts += [moments.take(upper) * weights, np.linalg.inv(moments).take(upper) * weights]
    return np.concatenate(parts, dtype=np.float32)


def log_divergences(ours: Floats, theirs: Floats) -> Floats:
    """log(1 + divergence) between two sets of signatures, shaped (ours, theirs, spaces).

    Divergences span orders of magnitude; their logarithms can be averaged and compared.
    """
    result = np.empty((len(ours), len(theirs), len(SPACE_SIZES)), np.float32)
    start = 0
    for space, (size, length) in enumerate(zip(SPACE_SIZES, _LENGTHS, strict=True)):
        columns = slice(start, start + length)
        swapped = np.roll(ours[:, columns], length // 2, axis=1).astype(np.float64)
        traces = swapped @ theirs[:, columns].T  # large terms cancel, so in double precision
        result[..., space] = np.log1p(np.maximum(traces / 2 - (size + 1), 0))
        start += length
    return result


@cache
def _triangle(size: int) -> tuple[Ints, Floats]:
    """Flat indices of the upper triangle, and weights that count the lower one too."""
    rows, columns = np.triu_indices(size)
    return rows * size + columns, np.where(rows == columns, 1, np.sqrt(2))


@dataclass(frozen=True)
class Points:
    signatures: Floats  # (tracks, SIGNATURE_LENGTH)
    scales: Floats  # (tracks, spaces)

    @classmethod
    def among(cls, landmarks: Floats, signatures: Floats) -> Self:
        """Measure each signature's scales against the landmarks' signatures."""
        divergences = log_divergences(signatures, landmarks)
        nearest = np.sort(np.where(divergences < _SAME, np.inf, divergences), 1)[:, :_NEIGHBOURS]
        found = np.isfinite(nearest)
        scales = nearest.sum(axis=1, where=found) / np.maximum(found.sum(axis=1), 1)
        return cls(signatures, np.maximum(scales, _LEAST_SCALE, dtype=np.float32))

    def distances(self, others: "Points") -> Floats:
        """Shaped (ours, theirs): 0 for the same sound, and about 1 for an ordinary neighbour."""
        divergences = log_divergences(self.signatures, others.signatures)
        return (divergences / np.sqrt(self.scales[:, None] * others.scales)).mean(axis=2)
