"""Tells audio containers by their first bytes, and a cut in one by its last."""

import os
import re
from typing import BinaryIO

from earmark.audio.faults import TOLERATED_SHARE

_OGG_PAGE = b"OggS\0"
_OGG_HEADER_BYTES = 27
_OGG_LONGEST_PAGE = 65_307
_OGG_LAST_PAGE_FLAG = 4
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11")
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE_AT = 40

HEAD_BYTES = 12

_ID3_HEADER_BYTES = 10
_LOSSLESS = rb"fLaC|FORM....AIF[FC]"
_OTHERS = (
    rb"ID3[\2-\4]|OggS|(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91|caff|\.snd|MAC |wvpk|MPCK|DSD "
    rb"|....ftyp(?!avi[fs]|hei[cx]|mif1)|\x30\x26\xb2\x75|\x1a\x45\xdf\xa3"
)


def is_cut_short(file: BinaryIO) -> bool:
    """Finds the cut in an Ogg or WMA file, which FFmpeg takes for a shorter recording."""
    size = file.seek(0, os.SEEK_END)
    file.seek(0)
    head = file.read(1 << 16)
    if head.startswith(_OGG_PAGE):
        file.seek(max(0, size - _OGG_LONGEST_PAGE))
        return _stops_within_a_page(file.read())
    if head.startswith(_ASF_HEADER) and (at := head.find(_ASF_FILE_PROPERTIES)) > 0:
        declared = int.from_bytes(head[at + _ASF_SIZE_AT :][:8], "little")
        return size < (1 - TOLERATED_SHARE) * declared
    return False


def _stops_within_a_page(tail: bytes) -> bool:
    if (at := tail.rfind(_OGG_PAGE)) < 0:
        return False
    header, body = tail[at:][:_OGG_HEADER_BYTES], tail[at + _OGG_HEADER_BYTES :]
    if len(header) < _OGG_HEADER_BYTES:
        return True
    segments = header[-1]
    return not header[5] & _OGG_LAST_PAGE_FLAG and len(body) < segments + sum(body[:segments])


def is_container(head: bytes) -> bool:
    """Whether this begins a container that may hold audio. A bare MP3 has no signature."""
    return re.match(_LOSSLESS + b"|" + _OTHERS, head, re.DOTALL) is not None


def is_flac_or_aiff(head: bytes) -> bool:
    return re.match(_LOSSLESS, head, re.DOTALL) is not None


def container_behind_tag(file: BinaryIO) -> str | None:
    """FFmpeg's name for FLAC or AAC behind an ID3 tag. Behind a large cover it assumes MP3."""
    tag = file.read(_ID3_HEADER_BYTES)
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(tag[6:])))
    file.seek(_ID3_HEADER_BYTES + size)
    behind = file.read(4) if tag.startswith(b"ID3") else b""
    file.seek(0)
    if behind == b"fLaC":
        return "flac"
    return "aac" if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", behind) else None
