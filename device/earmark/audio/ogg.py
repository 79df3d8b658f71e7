"""Ogg, one link of a chain at a time.

A station begins a new link with each song, and so does joining files. Each link has headers of its
own, and FFmpeg stops at one that changes the rate or the channels.
"""

import re
from collections.abc import Iterator

from earmark.audio.conditioner import Decoded
from earmark.audio.decoders import Runner
from earmark.audio.faults import TruncatedError
from earmark.audio.source import Source

PAGE = b"OggS\0"
LONGEST_PAGE_BYTES = 65_307
_NEXT_PAGE = re.compile(re.escape(PAGE))
_HEADER_BYTES = 27
_FLAGS_AT = 5
_FIRST_PAGE, _LAST_PAGE = 2, 4
_LINK_START = PAGE + bytes([_FIRST_PAGE]) + bytes(8)  # its granule position is zero


def decode(source: Source, run: Runner, *, live: bool) -> Iterator[Decoded]:
    """A link that cannot be decoded costs only itself. Unless `live`, it is reported at the end."""
    fault, has_audio = None, False
    while source.peek(1):
        link = _Link(source)
        try:
            for piece in run("ffmpeg", link, head=PAGE, name="ogg", live=live):
                has_audio = True
                yield piece
        except TruncatedError as error:
            fault = fault or error
        while link.read(LONGEST_PAGE_BYTES):
            pass
    if fault and not has_audio:
        raise fault
    if fault and not live:
        raise TruncatedError("damaged: a part of it cannot be decoded") from fault


def stops_within_a_page(tail: bytes) -> bool:
    """Whether the file that ends with these bytes was cut short."""
    if (at := tail.rfind(PAGE)) < 0:
        return False
    header, body = tail[at:][:_HEADER_BYTES], tail[at + _HEADER_BYTES :]
    if len(header) < _HEADER_BYTES:
        return True
    segments = header[-1]
    return not header[_FLAGS_AT] & _LAST_PAGE and len(body) < segments + sum(body[:segments])


class _Link:
    """Reads pages, up to the first of the next link."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._left = 0  # bytes of the current page
        self._has_begun = False  # a link opens with a first page for each of its streams

    def read(self, most: int) -> bytes:
        self._left = self._left or self._measure_page()
        data = self._source.read(min(most, self._left)) if self._left else b""
        self._left -= len(data)
        return data

    def _measure_page(self) -> int:
        source = self._source
        source.skip_to(_NEXT_PAGE, length=len(PAGE))
        header = source.peek(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES:
            return len(header)
        if header[_FLAGS_AT] & _FIRST_PAGE and self._has_begun:
            return 0
        self._has_begun |= not header[_FLAGS_AT] & _FIRST_PAGE
        length = _HEADER_BYTES + header[-1] + sum(source.peek(header[-1], at=_HEADER_BYTES))
        # Where a recording of a stream broke off and began again, a link starts within a page.
        cut = source.peek(length).find(_LINK_START, 1)
        return cut if cut > 0 else length
