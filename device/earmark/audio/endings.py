"""Finds the cut in an Ogg or WMA file, which FFmpeg takes for a shorter recording."""

import os
from typing import BinaryIO

from earmark.audio.faults import TOLERATED_SHARE

_OGG_PAGE = b"OggS\0"
_OGG_HEADER_BYTES = 27
_OGG_LONGEST_PAGE = 65_307
_OGG_LAST_PAGE_FLAG = 4
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11")
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE_AT = 40


def is_cut_short(file: BinaryIO) -> bool:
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
