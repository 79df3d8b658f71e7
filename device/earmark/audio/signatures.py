"""Tells the formats of audio by their first bytes."""

import re
from typing import BinaryIO

from earmark.audio.source import Source

HEAD_BYTES = 12

# With the six set bits that follow it, in words of 16 and of 14 bits, in either byte order.
DTS_SYNC = (
    rb"\x7f\xfe\x80\x01[\xfc-\xff]|\xfe\x7f\x01\x80[\0-\xff][\xfc-\xff]"
    rb"|\x1f\xff\xe8\x00\x07[\xf0-\xff]|\xff\x1f\x00\xe8[\xf0-\xff]\x07"
)
_LOSSLESS = rb"fLaC|FORM....AIF[FC]"
_OTHERS = (
    rb"ID3[\2-\4]|OggS|(RIF[FX]|RF64|BW64)....WAVE|riff\x2e\x91|caff|\.snd|MAC |wvpk|MPCK|DSD "
    rb"|TTA1|DTSHDHDR|....ftyp(?!avi[fs]|hei[cx]|mif1)|\x30\x26\xb2\x75|\x1a\x45\xdf\xa3"
)
_ID3_HEADER_BYTES = 10

_FRAME_SYNC = re.compile(rb"\xff(?=[\xe2-\xe5\xf0-\xf5\xf8-\xfd])")
_FRAME_HEADER_BYTES = 6
_LONGEST_FRAME_BYTES = 2048
_FRAMES_IN_A_ROW = 5
_MPEG_RATES_HZ = (44_100, 48_000, 32_000)
_MPEG_1_KBPS = {
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_MPEG_2_KBPS = (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)
_ADTS_RATES = 13


def is_container(head: bytes) -> bool:
    """Whether this begins a container that may hold audio. A bare MP3 has no signature."""
    return re.match(b"|".join([_LOSSLESS, _OTHERS, DTS_SYNC]), head, re.DOTALL) is not None


def is_flac_or_aiff(head: bytes) -> bool:
    return re.match(_LOSSLESS, head, re.DOTALL) is not None


def is_mp4(head: bytes) -> bool:
    return head[4:8] == b"ftyp"


def container_behind_tag(file: BinaryIO) -> str | None:
    """FFmpeg's name for FLAC or AAC behind an ID3 tag. Behind a large cover it assumes MP3."""
    file.seek(0)
    tag, behind = file.read(_ID3_HEADER_BYTES), b""
    if tag.startswith(b"ID3"):
        size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(tag[6:])))
        file.seek(_ID3_HEADER_BYTES + size)
        behind = file.read(4)
    file.seek(0)
    if behind == b"fLaC":
        return "flac"
    return "aac" if re.match(rb"\xff[\xf0\xf1\xf8\xf9]", behind) else None


def skip_to_bare_frames(source: Source) -> str | None:
    """If MP3 or AAC frames come next, go to the first whole one, and return FFmpeg's name for them.

    A stream may be joined in the middle of a frame. Raw samples hold every pair of bytes that could
    begin one, so it takes several in a row, each where the one before says.
    """
    for sync in _FRAME_SYNC.finditer(source.peek(_LONGEST_FRAME_BYTES)):
        if name := _frames_at(source, sync.start()):
            source.skip(sync.start())
            return name
    return None


def _frames_at(source: Source, at: int) -> str | None:
    first = source.peek(_FRAME_HEADER_BYTES, at=at)
    is_aac = first[1] & 6 == 0  # ADTS calls itself layer 0
    for _ in range(_FRAMES_IN_A_ROW):
        header = source.peek(_FRAME_HEADER_BYTES, at=at)
        if len(header) < _FRAME_HEADER_BYTES or header[:2] != first[:2]:
            return None
        length = _adts_length(header) if is_aac else _mpeg_length(header)
        # The samples of a steady tone repeat, and might do so at just this distance.
        if length <= _FRAME_HEADER_BYTES or header in source.peek(length - 1, at=at + 1):
            return None
        at += length
    return "aac" if is_aac else "mp3"


def _adts_length(header: bytes) -> int:
    return int.from_bytes(header[3:6]) >> 5 & 0x1FFF if header[2] >> 2 & 15 < _ADTS_RATES else 0


def _mpeg_length(header: bytes) -> int:
    """Of a frame of layer 2 or 3, or 0 if no frame has this header."""
    halvings = {3: 0, 2: 1, 0: 2}[header[1] >> 3 & 3]  # of the rate, in MPEG 1, 2 and 2.5
    layer, bit_rate, rate = 4 - (header[1] >> 1 & 3), header[2] >> 4, header[2] >> 2 & 3
    if bit_rate in (0, 15) or rate == 3:
        return 0
    kbps = (_MPEG_2_KBPS if halvings else _MPEG_1_KBPS[layer])[bit_rate - 1]
    samples = 576 if halvings and layer == 3 else 1152
    return samples * 125 * kbps // (_MPEG_RATES_HZ[rate] >> halvings) + (header[2] >> 1 & 1)
