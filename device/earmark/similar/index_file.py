"""The database's timbre attachment: a header that is read whole, and records that are sought.

    "EMTI", version, the header's length, the header's CRC-32      four bytes each, little-endian
    the header                                                     a msgpack map
    one record a track: its signature, then the signature's CRC-32

The first records are the landmarks.
"""

import io
import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, Self

import msgpack
import numpy as np
from numpy.typing import NDArray

from earmark.errors import EarmarkError
from earmark.similar.distance import SIGNATURE_LENGTH
from earmark.similar.timbre import TIMBRE_VERSION
from earmark.units import Floats

ATTACHMENT = "timbre"
RECORD_BYTES = 4 * SIGNATURE_LENGTH + 4

_MAGIC = b"EMTI"
_PREFIX = struct.Struct("<4sIII")
_DAMAGED = "the database's timbre models are damaged. Run export-db again to replace them."
_ARRAY = 1  # the msgpack extension that holds an array, in numpy's .npy format


@dataclass(frozen=True)
class Header:
    inputs: str  # a digest of what this was made from
    summary: str
    tracks: NDArray[np.int32]  # each record's number in the database
    scales: Floats  # (records, spaces)
    sketches: NDArray[np.float16]  # (records, rank)
    projection: Floats  # (landmarks, rank); with a sketch, it estimates a squared distance
    genres: list[str]
    labels: NDArray[np.int8]  # each record's genre, or -1
    svm: Floats | None  # (landmarks + 1, genres); without it, the nearest neighbours vote

    def pack(self) -> bytes:
        body = msgpack.packb(vars(self), default=_pack_array)
        return _PREFIX.pack(_MAGIC, TIMBRE_VERSION, len(body), zlib.crc32(body)) + body

    @classmethod
    def read(cls, file: BinaryIO) -> Self:
        """Read from the start of `file`, and leave it at the first record."""
        magic, version, length, checksum = _PREFIX.unpack(
            file.read(_PREFIX.size).ljust(_PREFIX.size)
        )
        if magic != _MAGIC or length > file.seek(0, io.SEEK_END):
            raise EarmarkError(_DAMAGED)
        if version > TIMBRE_VERSION:
            raise EarmarkError(
                f"the database's timbre models have format {version}, and this Earmark reads "
                f"format {TIMBRE_VERSION}. Upgrade Earmark."
            )
        file.seek(_PREFIX.size)
        body = file.read(length)
        if zlib.crc32(body) != checksum:
            raise EarmarkError(_DAMAGED)
        return cls(**msgpack.unpackb(body, ext_hook=lambda _, data: np.load(io.BytesIO(data))))


def pack_record(signature: Floats) -> bytes:
    body = signature.astype("<f4").tobytes()
    return body + zlib.crc32(body).to_bytes(4, "little")


def read_records(file: BinaryIO, first: int, numbers: Iterable[int]) -> Floats:
    """The signatures with these numbers, where record 0 starts at byte `first`."""
    signatures = bytearray()
    for number in numbers:
        file.seek(first + int(number) * RECORD_BYTES)
        record = file.read(RECORD_BYTES)
        if zlib.crc32(record[:-4]).to_bytes(4, "little") != record[-4:]:
            raise EarmarkError(_DAMAGED)
        signatures += record[:-4]
    return np.frombuffer(signatures, "<f4").reshape(-1, SIGNATURE_LENGTH)


def _pack_array(array: np.ndarray) -> msgpack.ExtType:
    buffer = io.BytesIO()
    np.save(buffer, array)
    return msgpack.ExtType(_ARRAY, buffer.getvalue())
