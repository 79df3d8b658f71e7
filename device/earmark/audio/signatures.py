"""Tells audio containers by their first bytes."""

import re

HEAD_BYTES = 12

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


def id3_length(head: bytes) -> int:
    """The length of the ID3v2 tag that begins here, or 0."""
    if len(head) < 10 or not re.match(rb"ID3[\2-\4]", head):
        return 0
    has_footer = head[5] & 0x10
    size = sum(
        (byte & 0x7F) << shift for byte, shift in zip(head[6:], (21, 14, 7, 0), strict=False)
    )
    return size + (20 if has_footer else 10)
