"""Learns where a segment's cells lie, and how to code what their centroids leave over."""

import math

import numpy as np
from numpy.typing import NDArray

from earmark.database.cells import CODEWORDS
from earmark.units import Floats, Ints
from earmark_export.database.kmeans import closeness, kmeans, nearest, recentre, spread

_ROUNDS = 8
_POINTS_PER_CENTRE = 64
_BLOCK_ROWS = 1 << 14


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
