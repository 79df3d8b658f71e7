"""A model file: a TensorFlow Lite network, followed by what Earmark needs to know about it.

    network | notes (msgpack) | length of the notes (uint32, little-endian) | SHA-256 | "EARMARK"

TensorFlow Lite ignores what follows a network, so any tool can still open the file.
"""

import hashlib
import struct
from dataclasses import asdict, dataclass
from typing import Any

import msgpack

from earmark.errors import EarmarkError
from earmark.fingerprint.bands import SCALES

FORMAT = 2
_MAGIC = b"EARMARK"
_DIGEST_BYTES = 32
_LENGTH = struct.Struct("<I")


@dataclass(frozen=True)
class Notes:
    name: str
    delay_steps: int  # how far a fingerprint's centre lags the newest audio that it saw
    calibration: dict[str, Any] | None = None
    scale: str = "log"  # which bands it sees; format 1 had no other


def pack_model(network: bytes, notes: Notes) -> bytes:
    packed = msgpack.packb({"format": FORMAT, **asdict(notes)})
    body = network + packed + _LENGTH.pack(len(packed))
    return body + hashlib.sha256(body).digest() + _MAGIC


def unpack_model(data: bytes, *, origin: str) -> tuple[bytes, Notes]:
    """Check the hash first: the runtime can crash outright on a damaged network."""
    body = memoryview(data)[: -_DIGEST_BYTES - len(_MAGIC)]
    if len(body) < _LENGTH.size or data[len(body) :] != hashlib.sha256(body).digest() + _MAGIC:
        raise EarmarkError(f"{origin} is not an Earmark model, or is damaged (checksum mismatch).")
    end = len(body) - _LENGTH.size
    start = end - _LENGTH.unpack(body[end:])[0]
    try:
        notes = msgpack.unpackb(body[start:end])
        if (version := notes.pop("format")) > FORMAT:
            raise EarmarkError(
                f"{origin} has model format {version}, and this Earmark reads up to {FORMAT}. "
                "Update Earmark."
            )
        if notes.get("scale", Notes.scale) not in SCALES:
            raise ValueError
        return data[:start], Notes(**notes)
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise EarmarkError(f"{origin} is damaged (its notes cannot be read).") from error
