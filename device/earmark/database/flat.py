"""A small segment of the index: every row in 8 bits, held in memory and compared in full."""

import numpy as np

from earmark.database.files import Damaged
from earmark.database.pack import Pack
from earmark.database.ranking import highest
from earmark.units import Floats, Ints

SCALE = 127  # the index stores a unit vector as integers, with this length
_HEATS = 1000  # widened to float32, this many rows stay in the processor's cache
_EXACT = 1 << 23  # float32 holds every whole number up to twice this


class FlatSegment:
    group_size = 64

    def __init__(self, pack: Pack, dimensions: int) -> None:
        self._numbers = pack.array("numbers", "<u4")
        self._vectors = pack.array("vectors", "i1", dimensions)
        if len(self._numbers) != len(self._vectors):
            raise Damaged("its arrays disagree")

    def search(self, vectors: Floats, count: int, _reach: float) -> tuple[Ints, Floats]:
        """Up to `count` row numbers and cosines for each of up to `group_size` vectors.

        Rows _HEATS apart compete in a heat, and only its winner can be chosen. That spares keeping
        every score, and a row is lost only to a nearer one, about once in _HEATS for each.
        """
        blocks = max(1, -(-len(self._vectors) // _HEATS))
        # Every score is a whole multiple of `blocks`, which leaves room to add its block's number.
        length = _EXACT // (SCALE * blocks)
        columns = np.rint(vectors.T * np.float32(length), order="C") * np.float32(blocks)
        winners = np.full((min(_HEATS, len(self._vectors)), len(vectors)), -np.inf, np.float32)
        for block in range(blocks):
            scores = self._vectors[block * _HEATS :][:_HEATS].astype(np.float32) @ columns
            scores += block
            np.maximum(winners[: len(scores)], scores, out=winners[: len(scores)])
        heats, best = highest(winners, count)
        places = best.astype(np.int64) % blocks * _HEATS + heats
        numbers = self._numbers.take(places, mode="clip").astype(np.int64)
        return numbers, best / np.float32(length * SCALE * blocks)

    def check(self) -> None:
        """All of it was checked as it was loaded."""
