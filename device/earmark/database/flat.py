"""A small segment of the index: every row in 8 bits, held in memory and compared in full."""

import numpy as np

from earmark.database.files import Damaged
from earmark.database.pack import Pack
from earmark.database.ranking import highest
from earmark.units import Floats, Ints

SCALE = 127  # the index stores a unit vector as integers, with this length
_BLOCK_ROWS = 256  # widened to float32, this many stay in the processor's cache


class FlatSegment:
    group_size = 8

    def __init__(self, pack: Pack, dimensions: int) -> None:
        self._numbers = pack.array("numbers", "<u4")
        self._vectors = pack.array("vectors", "i1", dimensions)
        if len(self._numbers) != len(self._vectors):
            raise Damaged("its arrays disagree")

    def search(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        """Up to `count` row numbers and cosines for each of up to `group_size` vectors."""
        columns = np.ascontiguousarray(vectors.T / np.float32(SCALE))
        cosines = np.empty((len(self._vectors), len(vectors)), np.float32)
        for start in range(0, len(cosines), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            np.matmul(self._vectors[block].astype(np.float32), columns, out=cosines[block])
        places, best = highest(cosines, count)
        return self._numbers[places].astype(np.int64), best

    def check(self) -> None:
        """All of it was checked as it was loaded."""
