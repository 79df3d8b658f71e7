"""A large segment of the index: an inverted file of product-quantised residuals, left on disk.

Rows are grouped in cells, each around a centroid. A row's code names, for each slice of its
difference from the centroid, the nearest of 256 codewords.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from earmark.database.files import Damaged
from earmark.database.flat import SCALE
from earmark.database.pack import Pack
from earmark.database.ranking import highest
from earmark.database.tracks import running_total
from earmark.units import Floats, Ints

CODEWORDS = 256
FINE = 8  # centroids and codewords are stored in eighths of SCALE's unit
MOST_ROWS_PER_CELL = 1 << 15
CELL_RECORD = np.dtype([("rows", "<u4"), ("crc", "<u4")])

_ONE = 8192  # scores are summed as int16, in which this is a cosine of one
_BATCH_BYTES = 1 << 18  # stays in the cache, and in memory that the allocator already has

# How much each vector may have read. The upper bounds keep a stream within an SD card's means.
_CELLS_PER_PROBE, _FEWEST_PROBES, _MOST_PROBES = 56, 32, 56
_MOST_ROWS_PER_VECTOR = 100_000


def entry_dtype(slices: int) -> np.dtype[np.void]:
    return np.dtype([("number", "<u4"), ("code", "u1", (slices,))])


class CellSegment:
    # Successive fingerprints are alike, and want much the same cells. A group reads them once,
    # and each look-up of a code scores it against the whole group.
    group_size = 4

    def __init__(self, pack: Pack, dimensions: int, report: Callable[[Damaged], None]) -> None:
        self._pack = pack
        self._report = report
        cells = pack.array("cells", CELL_RECORD)
        centroids = pack.array("centroids", "<i2", dimensions)
        slices = pack.array("slices", "<u4").tolist()
        if len(cells) != len(centroids) or (cells["rows"] > MOST_ROWS_PER_CELL).any():
            raise Damaged("its arrays disagree")
        if len(slices) != 1 or not 0 < slices[0] <= min(dimensions, 64):
            raise Damaged("its codes have an impossible size")
        codebook = pack.array("codebook", "<i2", CODEWORDS, -(-dimensions // slices[0]))
        if len(codebook) != slices[0]:
            raise Damaged("its arrays disagree")
        self._centroids = centroids * np.float32(_ONE / (SCALE * FINE))
        self._codebook = codebook * np.float32(_ONE / (SCALE * FINE))
        self._lengths = np.linalg.norm(self._centroids, axis=1, keepdims=True).clip(min=1)
        self._probes = min(max(len(cells) // _CELLS_PER_PROBE, _FEWEST_PROBES), _MOST_PROBES)
        self._entry = entry_dtype(len(codebook))
        self._sizes = cells["rows"].astype(np.int64)
        sizes = self._sizes * self._entry.itemsize
        self._places = np.stack([running_total(sizes)[:-1], sizes, cells["crc"]], axis=1)

    def search(self, vectors: Floats, count: int, reach: float) -> tuple[Ints, Floats]:
        """Up to `count` row numbers and cosines for each of up to `group_size` vectors."""
        columns = np.zeros((len(self._codebook) * self._codebook.shape[2], self.group_size), "f")
        columns[: vectors.shape[1], : len(vectors)] = vectors.T
        nearness = self._centroids @ columns[: vectors.shape[1]]
        sliced = columns.reshape(len(self._codebook), -1, self.group_size)
        tables = (self._codebook @ sliced).round().astype(np.int16)

        cells = self._choose(nearness[:, : len(vectors)], reach)
        ends = np.cumsum(self._sizes[cells]) * self._entry.itemsize
        batches = np.split(cells, np.flatnonzero(np.diff(ends // _BATCH_BYTES)) + 1)
        scored = [self._score(batch, nearness, tables) for batch in batches]
        numbers, scores = map(np.concatenate, zip(*scored, strict=True))
        places, best = (found[: len(vectors)] for found in highest(scores, count))
        return numbers[places].astype(np.int64), best * np.float32(1 / _ONE)

    def check(self) -> None:
        for _ in self._read(np.arange(len(self._sizes))):
            pass

    def _choose(self, nearness: Floats, reach: float) -> Ints:
        """The cells nearest to any of the vectors, in the order in which they lie on disk."""
        shares = nearness.shape[1] * reach
        # By angle: a loose cell has a short centroid, yet its rows are as long as any.
        cosines = np.ascontiguousarray((nearness / self._lengths).T).max(axis=0)
        cells = np.argsort(-cosines)[: math.ceil(self._probes * shares)]
        return np.sort(cells[np.cumsum(self._sizes[cells]) <= _MOST_ROWS_PER_VECTOR * shares])

    def _score(
        self, cells: Ints, nearness: Floats, tables: NDArray[np.int16]
    ) -> tuple[NDArray[np.uint32], NDArray[np.int16]]:
        """The numbers of the rows in `cells`, and their scores, shaped (rows, vectors)."""
        pieces = list(self._read(cells))
        sizes = np.array([len(piece) for piece in pieces], np.intp) // self._entry.itemsize
        entries = np.frombuffer(b"".join(pieces), self._entry)
        scores = np.repeat(nearness[cells].astype(np.int16), sizes, axis=0)
        for table, codes in zip(tables, entries["code"].T, strict=True):
            scores += table.take(codes, axis=0, mode="wrap")  # the quickest mode; none wraps
        return entries["number"].copy(), scores

    def _read(self, cells: Ints) -> Iterator[bytes]:
        """Each cell's entries, or none if it is damaged."""
        for offset, size, crc in self._places[cells].tolist():
            try:
                yield self._pack.piece(offset, size, crc)
            except Damaged as cause:
                self._report(cause)
                yield b""
