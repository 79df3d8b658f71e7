"""Names a file's encoded audio, so that it is known again when moved or retagged.

Only what is surely a tag is left out. Where a layout is unknown or broken, the rest is hashed as
it stands: at worst a retagged file is decoded again, and then found to be a copy of itself.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO, Literal

Span = tuple[int, int]  # of bytes: start and stop

_DIGEST_DIGITS = 24
_BLOCK_BYTES = 1 << 20
_MOST_CHUNKS = 256
# fmt: off
_TAG_CHUNKS = frozenset({
    b"LIST", b"id3 ", b"ID3 ", b"JUNK", b"PAD ", b"bext", b"iXML",  # WAV
    b"NAME", b"AUTH", b"ANNO", b"COMT", b"(c) ",  # AIFF
    b"moov", b"free", b"skip", b"ftyp",  # MP4
})
# fmt: on


def audio_digest(path: Path, on_progress: Callable[[], None] = lambda: None) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        for start, stop in _audio_spans(file):
            for place in range(start, stop, _BLOCK_BYTES):
                digest.update(_read(file, place, min(_BLOCK_BYTES, stop - place)))
                on_progress()
    return digest.hexdigest()[:_DIGEST_DIGITS]


def _audio_spans(file: BinaryIO) -> Iterator[Span]:
    start, stop = _within_outer_tags(file)
    header = _read(file, start, 24)
    if header.startswith(b"fLaC"):
        yield from _flac(file, start + 4, stop)
    elif header.startswith(b"OggS"):
        yield from _ogg(file, start, stop)
    elif header.startswith((b"RIFF", b"FORM")):
        yield from _chunks(file, start + 12, stop, "little" if header[0] == ord("R") else "big")
    elif header.startswith(b"ftyp", 4):
        yield from _boxes(file, start, stop)
    elif header.startswith(b"\x30\x26\xb2\x75"):  # WMA keeps its tags in a header of stated size
        yield start + int.from_bytes(header[16:24], "little"), stop
    else:
        yield start, stop


def _within_outer_tags(file: BinaryIO) -> Span:
    """ID3v2 goes before the audio; APE and then ID3v1 go after it."""
    start, stop = 0, file.seek(0, os.SEEK_END)
    if (header := _read(file, 0, 10)).startswith(b"ID3"):
        start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(header[6:])))
    if stop - start > 128 and _read(file, stop - 128, 3) == b"TAG":
        stop -= 128
    if stop - start > 32 and (footer := _read(file, stop - 32, 32)).startswith(b"APETAGEX"):
        has_header = footer[23] >> 7
        stop -= int.from_bytes(footer[12:16], "little") + 32 * has_header
    return (start, stop) if start < stop else (0, file.seek(0, os.SEEK_END))


def _flac(file: BinaryIO, place: int, stop: int) -> Iterator[Span]:
    yield place + 4, place + 38  # the stream's rate, length and checksum
    for _ in range(_MOST_CHUNKS):
        header = _read(file, place, 4)
        place += 4 + int.from_bytes(header[1:], "big")
        if not header or header[0] & 0x80:  # the last block of metadata
            break
    yield place, stop


def _ogg(file: BinaryIO, place: int, stop: int) -> Iterator[Span]:
    """Bodies only, since longer comments renumber the pages. Comments have no sample position."""
    first, in_audio = place, False
    while (header := _read(file, place, 27 + 255)).startswith(b"OggS") and len(header) > 26:
        body = place + 27 + header[26]
        end = body + sum(header[27 : 27 + header[26]])
        in_audio = in_audio or int.from_bytes(header[6:14], "little", signed=True) > 0
        if in_audio or place == first:
            yield body, end
        place = end
    yield place if in_audio else first, stop


def _chunks(
    file: BinaryIO, place: int, stop: int, order: Literal["little", "big"]
) -> Iterator[Span]:
    for _ in range(_MOST_CHUNKS):
        header = _read(file, place, 8)
        end = place + 8 + int.from_bytes(header[4:], order)
        if end > stop:
            break
        if header[:4] not in _TAG_CHUNKS:
            yield place, end
        place = end + (end - place) % 2
    yield place, stop


def _boxes(file: BinaryIO, place: int, stop: int) -> Iterator[Span]:
    for _ in range(_MOST_CHUNKS):
        header = _read(file, place, 8)
        end = place + int.from_bytes(header[:4], "big")
        if not place + 8 <= end <= stop:
            break
        if header[4:] not in _TAG_CHUNKS:
            yield place, end
        place = end
    yield place, stop


def _read(file: BinaryIO, place: int, count: int) -> bytes:
    file.seek(place)
    return file.read(count)
