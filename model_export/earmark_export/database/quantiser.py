"""Learns where a segment's cells lie, and how to code what their centroids leave over.

The result depends on neither the processor nor the BLAS. Points are small integers and centres are
multiples of 1/FINE, so every float32 sum of the k-means is exact, in whatever order it is taken.
"""

import math

import numpy as np
from numpy.typing import NDArray

from earmark.database.cells import CODEWORDS, FINE
from earmark.units import Floats, Ints

_BLOCK_SCORES = 1 << 17  # stays in the processor's cache

_ROUNDS = 8
_POINTS_PER_CENTRE = 64
_BLOCK_ROWS = 1 << 14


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


class Cells:
    """Cells are grouped in regions, and a row is compared only with those of the nearest few."""

    def __init__(self, sample: NDArray[np.int8], count: int, *, regions_tried: int) -> None:
        region_count = math.isqrt(count)
        coarse = spread(sample, min(len(sample), 4 * _POINTS_PER_CENTRE * region_count))
        regions = kmeans(coarse, region_count, rounds=_ROUNDS)
        labels = nearest(sample, regions)
        occupied = np.unique(labels)
        centroids = [
            kmeans(points, max(len(points) * count // len(sample), 1), rounds=_ROUNDS)
            for points in (sample[labels == region] for region in occupied)
        ]
        self._regions = regions[occupied]
        self._regions_tried = min(regions_tried, len(occupied))
        self.bounds = np.cumsum([0, *map(len, centroids)])  # each region's first cell
        self.centroids = np.concatenate(centroids)
        if regions_tried > 1:
            for _ in range(2):  # lets cells settle across the regions' borders
                self.centroids = recentre(sample, self.assign(sample), self.centroids)

    def assign(self, rows: NDArray[np.int8]) -> Ints:
        blocks = (rows[start : start + _BLOCK_ROWS] for start in range(0, len(rows), _BLOCK_ROWS))
        return np.concatenate([self._assign(block.astype(np.float32)) for block in blocks])

    def _assign(self, rows: Floats) -> Ints:
        nearness = closeness(rows, self._regions)
        is_tried = np.zeros(nearness.shape[::-1], bool)
        everyone = np.arange(len(rows))
        for _ in range(self._regions_tried):
            regions = nearness.argmax(axis=1)
            is_tried[regions, everyone] = True
            nearness[everyone, regions] = -np.inf
        cells, best = np.zeros(len(rows), np.int64), np.full(len(rows), -np.inf, np.float32)
        for tried, first, stop in zip(is_tried, self.bounds, self.bounds[1:], strict=False):
            visitors = np.flatnonzero(tried)
            scores = closeness(rows[visitors], self.centroids[first:stop])
            choices = scores.argmax(axis=1)
            scores = scores[np.arange(len(visitors)), choices]
            wins = scores > best[visitors]
            cells[visitors[wins]], best[visitors[wins]] = first + choices[wins], scores[wins]
        return cells


class Quantiser:
    def __init__(self, sample: NDArray[np.int8], cells: Cells, *, slices: int) -> None:
        self.cells = cells
        self._slices = slices
        points = spread(sample, min(len(sample), _POINTS_PER_CENTRE * CODEWORDS))
        residuals = self._residuals(points, cells.assign(points))
        self.codebook = np.stack([kmeans(part, CODEWORDS, rounds=_ROUNDS) for part in residuals])

    def encode(self, rows: NDArray[np.int8]) -> tuple[Ints, NDArray[np.uint8]]:
        """Each row's cell, and its code."""
        cells = self.cells.assign(rows)
        codes = map(nearest, self._residuals(rows, cells), self.codebook)
        return cells, np.stack([column.astype(np.uint8) for column in codes], axis=1)

    def _residuals(self, rows: NDArray[np.int8], cells: Ints) -> Floats:
        """Shaped (slices, rows, width), with zeros to fill the last slices."""
        residuals = rows - self.cells.centroids[cells]
        if padding := -rows.shape[1] % self._slices:
            residuals = np.pad(residuals, ((0, 0), (0, padding)))
        return residuals.reshape(len(rows), self._slices, -1).swapaxes(0, 1)
