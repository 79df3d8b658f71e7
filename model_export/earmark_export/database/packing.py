"""Writes the container that `earmark.database.pack` reads."""

import zlib
from collections.abc import Iterator, Mapping

import msgpack
import numpy as np

from earmark.database.pack import TRAILER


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
