"""How a shard holds a track's rows: in pieces that can each be found and checked alone.

A piece is the msgpack array [CRC-32, rows], always in its widest encoding, so that its place in
the file follows from its number.
"""

import struct
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from earmark.database.files import Damaged, check_size, open_for_pieces, read_at
from earmark.database.manifest import File, Manifest, Precision
from earmark.database.tracks import TrackTable
from earmark.units import Floats, Ints

PIECE_ROWS = 8
DTYPES: dict[Precision, np.dtype[Any]] = {"float32": np.dtype("<f4"), "int8": np.dtype("i1")}

_HEAD = struct.Struct(">BBIBI")
_PAIR, _UINT32, _BIN32 = 0x92, 0xCE, 0xC6

Count = TypeVar("Count", int, Ints)


@dataclass(frozen=True)
class PieceCodec:
    dimensions: int
    precision: Precision

    def size(self, rows: Count) -> Count:
        """The bytes that a track's first `rows` take."""
        return -(-rows // PIECE_ROWS) * _HEAD.size + rows * self._row_bytes

    def encode(self, rows: Floats, key: int) -> bytes:
        if self.precision == "int8":  # no scale is kept: every row has unit length, or none
            peaks = np.abs(rows).max(axis=1, keepdims=True)
            rows = np.rint(rows * (127 / np.maximum(peaks, np.float32(1e-9))))
        data = rows.astype(DTYPES[self.precision]).tobytes()
        step = PIECE_ROWS * self._row_bytes
        parts = []
        for number, start in enumerate(range(0, len(data), step)):
            piece = data[start : start + step]
            parts += [_head(piece, key, number), piece]
        return b"".join(parts)

    def decode(self, data: bytes, key: int, *, first: int, count: int) -> tuple[Floats, bool]:
        """The `count` rows from piece `first` on, and whether all were sound. The rest are zero."""
        stored = np.zeros((count, self.dimensions), DTYPES[self.precision])
        is_sound = True
        for number, row in enumerate(range(0, count, PIECE_ROWS), first):
            target = stored[row : row + PIECE_ROWS].reshape(-1)
            start = self.size(row) + _HEAD.size
            piece = data[start : start + target.nbytes]
            head = data[start - _HEAD.size : start]
            if len(piece) == target.nbytes and head == _head(piece, key, number):
                target[:] = np.frombuffer(piece, stored.dtype)
            else:
                is_sound = False
        rows = stored.astype(np.float32, copy=False)
        if self.precision == "int8":
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
        elif not is_plausible(rows):
            return np.zeros_like(rows), False
        return rows, is_sound

    @property
    def _row_bytes(self) -> int:
        return self.dimensions * DTYPES[self.precision].itemsize


def is_plausible(rows: Floats) -> bool:
    """No row is longer than one, or holds anything but numbers."""
    return bool((np.einsum("ij,ij->i", rows, rows) <= 1.01).all())


def _head(piece: bytes, key: int, number: int) -> bytes:
    # Seeded, so that a sound piece of another track, or from another place, fails too.
    crc = zlib.crc32(piece, (key + number) & 0xFFFFFFFF)
    return _HEAD.pack(_PAIR, _UINT32, crc, _BIN32, len(piece))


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
