"""Reads runs of rows from the shards."""

from collections.abc import Callable

import numpy as np

from earmark.database.files import Damaged, check_size, open_for_pieces, read_at
from earmark.database.manifest import File, Manifest
from earmark.database.pieces import PIECE_ROWS, PieceCodec
from earmark.database.tracks import TrackTable
from earmark.units import Floats


class Shards:
    """A shard is opened for each run: a large database has more than a process may hold open."""

    def __init__(self, folder: Callable[[], str], manifest: Manifest, table: TrackTable) -> None:
        self._folder = folder
        self._files = manifest.having("shard")
        self._codec = PieceCodec(manifest.dimensions, manifest.precision)
        self._records = table.records
        sizes = np.array([file.size for file in self._files], np.int64)
        ends = self._records["offset"] + self._codec.size(table.row_counts.astype(np.int64))
        numbers = self._records["shard"]
        if (numbers >= len(sizes)).any() or (ends > sizes[numbers]).any():
            raise Damaged("a track lies outside the shards")

    def file_of(self, track: int) -> File:
        return self._files[self._records["shard"][track]]

    def find(self, record: np.void) -> int | None:
        """The number here of the track that another table's `record` describes."""
        found = (self._records["key"] == record["key"]) & (self._records["rows"] == record["rows"])
        return int(found.argmax()) if found.any() else None

    def read(self, track: int, start: int, stop: int) -> tuple[Floats, Damaged | None]:
        """The rows, zero wherever they could not be read, and why not."""
        key, row_count, shard, offset, *_ = self._records[track].item()
        if not 0 <= start <= stop <= row_count:
            raise IndexError(f"track {track} has no rows {start} to {stop}")
        first = start // PIECE_ROWS
        low, high = first * PIECE_ROWS, min(stop + -stop % PIECE_ROWS, row_count)
        path = f"{self._folder()}/{self._files[shard].path}"  # pathlib costs more than the read
        rows = np.zeros((high - low, self._codec.dimensions), np.float32)
        try:
            with open_for_pieces(path) as file:
                data = read_at(file, offset + self._codec.size(low), self._codec.size(high - low))
            rows, is_sound = self._codec.decode(data, key, first=first, count=high - low)
            if not is_sound:
                check_size(path, self._files[shard].size)
                raise Damaged("checksum mismatch")
        except Damaged as cause:
            return rows[start - low : stop - low], cause
        return rows[start - low : stop - low], None
