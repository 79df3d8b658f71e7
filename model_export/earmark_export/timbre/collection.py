"""A collection's signatures, which stay in a file and are visited a block at a time."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from earmark.similar.distance import Points
from earmark.similar.index_file import read_records
from earmark.units import Floats, Ints

LANDMARKS = 256
_RANK = 64
_BLOCK = 256


class Collection:
    """`records` holds `count` records in no meaningful order, so the first make fair landmarks."""

    def __init__(self, records: BinaryIO, count: int) -> None:
        self._records = records
        first = read_records(records, 0, range(min(count, LANDMARKS)))
        self.landmarks = Points.among(first, first)
        self.between_landmarks = self.landmarks.distances(self.landmarks)

        # Squared distances form a matrix of nearly low rank, which the landmarks' corner of it
        # determines (Nyström's method).
        values, vectors = np.linalg.eigh(np.square(self.between_landmarks))
        kept = np.argsort(-np.abs(values))[:_RANK]
        kept = kept[np.abs(values[kept]) > 1e-3]
        self.projection: Floats = vectors[:, kept] / values[kept]

        self.scales = np.empty((count, self.landmarks.scales.shape[1]), np.float32)
        self.sketches = np.empty((count, len(kept)), np.float16)
        for block in blocks(np.arange(count)):
            points = Points.among(first, read_records(records, 0, block))
            self.scales[block] = points.scales
            self.sketches[block] = np.square(points.distances(self.landmarks)) @ vectors[:, kept]

    def points(self, numbers: Ints) -> Points:
        return Points(read_records(self._records, 0, numbers), self.scales[numbers])


def blocks(numbers: Ints) -> Iterator[Ints]:
    for start in range(0, len(numbers), _BLOCK):
        yield numbers[start : start + _BLOCK]
