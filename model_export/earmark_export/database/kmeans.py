"""K-means whose result does not depend on the processor or on the BLAS.

Points are small integers and centres are multiples of 1/FINE, so every float32 sum is exact, in
whatever order it is taken.
"""

import numpy as np

from earmark.database.cells import FINE
from earmark.units import Floats, Ints

_BLOCK_SCORES = 1 << 17  # stays in the processor's cache


def closeness(points: Floats, centres: Floats) -> Floats:
    """Shaped (points, centres). For each point, it falls as the distance grows."""
    scores = points @ centres.T
    scores -= (centres * centres).sum(axis=1) / 2
    return scores


def nearest(points: np.ndarray, centres: Floats) -> Ints:
    # With a last coordinate of one, a single product gives the closeness.
    weights = np.vstack([centres.T, -(centres * centres).sum(axis=1) / 2])
    step = max(_BLOCK_SCORES // len(centres), 256)
    extended = np.ones((min(step, len(points)), len(weights)), np.float32)
    labels = np.empty(len(points), np.int64)
    for start in range(0, len(points), step):
        block = extended[: len(points) - start]
        block[:, :-1] = points[start : start + step]
        labels[start : start + step] = (block @ weights).argmax(axis=1)
    return labels


def recentre(points: np.ndarray, labels: Ints, centres: Floats) -> Floats:
    """The mean of each centre's points. A centre that has none stays where it is."""
    counts = np.bincount(labels, minlength=len(centres))[:, None]
    sums = np.stack([np.bincount(labels, column, len(centres)) for column in points.T], axis=1)
    means = np.rint(sums / np.maximum(counts, 1) * FINE) / FINE
    return np.where(counts, means, centres).astype(np.float32)


def kmeans(points: np.ndarray, count: int, *, rounds: int) -> Floats:
    centres = spread(points, count).astype(np.float32)
    for _ in range(rounds):
        centres = recentre(points, nearest(points, centres), centres)
    return centres


def spread(points: np.ndarray, count: int) -> np.ndarray:
    """`count` of the points, evenly spaced among them."""
    return points[np.arange(count) * len(points) // count]
