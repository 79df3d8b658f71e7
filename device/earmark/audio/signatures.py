"""Tells audio containers by their first bytes."""

import re
from typing import BinaryIO

HEAD_BYTES = 12

_ID3_HEADER_BYTES = 10
_LOSSLESS = rb"fLaC|FORM....AIF[FC]"
_OTHERS = (
    rb"ID3[\2-\4]|OggS|(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91|caff|\.snd|MAC |wvpk|MPCK|DSD "
    rb"|....ftyp(?!avi[fs]|hei[cx]|mif1)|\x30\x26\xb2\x75|\x1a\x45\xdf\xa3"
)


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
