"""The container of the track table and the index: pieces read on demand, then named arrays.

pieces | arrays | directory (msgpack) | the directory's length and CRC-32 (uint32 each)
"""

import struct
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
from numpy.typing import DTypeLike, NDArray

from earmark.database.files import Damaged, check_size, open_for_pieces, read_at

TRAILER = struct.Struct("<II")
_LARGEST_DIRECTORY_BYTES = 4096
_LARGEST_ARRAY_BYTES = 64 << 20


def pack_arrays(arrays: Mapping[str, np.ndarray], *, offset: int = 0) -> Iterator[bytes]:
    """The end of a pack whose pieces took `offset` bytes."""
    directory = {}
    for name, array in arrays.items():
        data = array.tobytes()
        directory[name] = [offset, len(data), zlib.crc32(data)]
        offset += len(data)
        yield data
    packed = msgpack.packb(directory)
    yield packed + TRAILER.pack(len(packed), zlib.crc32(packed))


class Pack:
    """Stays open, and so readable after an export has deleted it."""

    def __init__(self, path: Path, size: int) -> None:
        check_size(path, size)
        self._size = size
        self._file = open_for_pieces(path)
        try:
            self._directory = self._read_directory()
        except Damaged:
            self.close()
            raise

    def __contains__(self, name: str) -> bool:
        return name in self._directory

    def array(self, name: str, dtype: DTypeLike, *row_shape: int) -> NDArray[Any]:
        """The array of that name, shaped (any number, *row_shape)."""
        place = self._directory.get(name)
        if not isinstance(place, list) or [type(number) for number in place] != [int] * 3:
            raise Damaged(f"it has no {name}")
        offset, size, crc = place
        if size > _LARGEST_ARRAY_BYTES or size % np.dtype((dtype, row_shape)).itemsize:
            raise Damaged(f"the size of its {name} is impossible")
        return np.frombuffer(self.piece(offset, size, crc), dtype).reshape(-1, *row_shape)

    def piece(self, offset: int, size: int, crc: int) -> bytes:
        data = self._read(offset, size)
        if zlib.crc32(data) != crc:
            raise Damaged("checksum mismatch")
        return data

    def close(self) -> None:
        self._file.close()

    def _read(self, offset: int, size: int) -> bytes:
        if not 0 <= offset <= offset + size <= self._size:
            raise Damaged("it points beyond its own end")
        data = read_at(self._file, offset, size)
        if len(data) < size:
            raise Damaged("truncated")
        return data

    def _read_directory(self) -> dict[str, Any]:
        end = self._size - TRAILER.size
        size, crc = TRAILER.unpack(self._read(end, TRAILER.size))
        try:
            if size <= _LARGEST_DIRECTORY_BYTES:
                return dict(msgpack.unpackb(self.piece(end - size, size, crc)))
        except (ValueError, TypeError):
            pass
        raise Damaged("its directory cannot be read")
