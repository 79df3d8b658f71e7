"""How a shard holds a track's rows: in pieces that can each be found and checked alone.

A piece is the msgpack array [CRC-32, rows], always in its widest encoding, so that its place in
the file follows from its number.
"""

import struct
import zlib
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from earmark.database.manifest import Precision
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
