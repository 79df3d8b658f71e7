"""WAV with plain samples, read without believing its length.

Whatever writes to a pipe cannot know the length, so it claims nothing, 2 GB, 4 GB or its first
buffer. The usual decoders stop there.
"""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from earmark.audio import pcm
from earmark.audio.conditioner import Decoded
from earmark.audio.faults import TruncatedError
from earmark.audio.source import Source
from earmark.errors import EarmarkError

_SIGNATURE = re.compile(rb"(RIFF|RF64|BW64)....WAVE", re.DOTALL)
_SIGNATURE_BYTES = 12
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_APPENDED = (b"RIFF", b"RF64", b"BW64", b"ID3", b"TAG", b"APET")  # another file, or a tag
_MOST_METADATA_BYTES = 32 << 20
_PLACEHOLDER_BYTES = 0x7F00_0000  # a length from here up stands for "unknown"
_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_ENCODINGS = {
    (_FLOAT if name.startswith("f") else _INTEGER, width): name
    for name, width in pcm.ENCODINGS.items()
}


@dataclass(frozen=True)
class Header:
    raw: pcm.RawFormat
    length: int  # the bytes before the first sample
    data_bytes: int  # as claimed
    trailer_bytes: int  # as claimed: the chunks after the last sample

    @property
    def declared_s(self) -> float:
        """The length that the header claims, or 0 for a placeholder."""
        return self.raw.bytes_to_seconds(self.data_bytes * (self.data_bytes < _PLACEHOLDER_BYTES))


def peek_header(source: Source) -> Header | None:
    """The header that comes next, or None unless it is a WAV of plain samples."""
    if not _SIGNATURE.match(source.peek(_SIGNATURE_BYTES)):
        return None
    total = 8 + int.from_bytes(source.peek(4, at=4), "little")
    raw, at = None, _SIGNATURE_BYTES
    while at < _MOST_METADATA_BYTES:
        name, size = struct.unpack("<4sI", _header_bytes(source, 8, at=at))
        at += 8
        if name == b"data":
            return Header(raw, at, size, total - at - size) if raw else None
        if not _CHUNK_NAME.match(name):
            break
        if name == b"fmt ":
            raw = _parse_format(_header_bytes(source, min(size, 26), at=at))
        at += size
        if size % 2 and at < _MOST_METADATA_BYTES and source.peek(1, at=at) == b"\0":
            at += 1  # not every writer pads its chunks
    return None


def decode(source: Source) -> Iterator[Decoded]:
    """Yield every sample to the end of the source, through any number of files in a row."""
    while header := peek_header(source):
        source.skip(header.length)
        if header.data_bytes % header.raw.frame_bytes == 0:
            yield from pcm.decode(source, header.raw, most_bytes=header.data_bytes)
            if _ends_as_claimed(source, header):
                source.skip_to(_SIGNATURE, length=_SIGNATURE_BYTES)
                continue
        yield from pcm.decode(source, header.raw)
    if source.peek(1):
        raise EarmarkError("a compressed or damaged WAV follows a plain one")


def _ends_as_claimed(source: Source, header: Header) -> bool:
    padded = header.data_bytes % 2 and source.peek(1) == b"\0"
    following = source.peek(4, at=int(padded))
    if not following or following.startswith(_APPENDED):
        return True
    return 8 <= header.trailer_bytes < _MOST_METADATA_BYTES and bool(_CHUNK_NAME.match(following))


def _header_bytes(source: Source, count: int, *, at: int) -> bytes:
    if len(data := source.peek(count, at=at)) < count:
        raise TruncatedError("truncated: it stops within its WAV header")
    return data


def _parse_format(chunk: bytes) -> pcm.RawFormat | None:
    fields = struct.unpack("<HHI4xHH8xH", chunk.ljust(26, b"\0"))
    codec, channels, rate_hz, frame_bytes, bits, extensible_codec = fields
    width = max((bits + 7) // 8, frame_bytes // max(channels, 1))  # 24 bits may lie in 32
    encoding = _ENCODINGS.get((extensible_codec if codec == _EXTENSIBLE else codec, width))
    return pcm.RawFormat(rate_hz, channels, encoding) if encoding else None
