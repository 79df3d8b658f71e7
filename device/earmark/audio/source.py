"""Bytes from a file or a pipe, with a look ahead."""

import contextlib
import io
import os
import re
import select
from collections.abc import Iterable
from typing import Any

READ_BYTES = 1 << 18


class Source:
    """Reads whatever has arrived, without waiting for more, so that a live pipe is not delayed."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._read = getattr(stream, "read1", stream.read)
        self._ahead = bytearray()

    def read(self, most: int = READ_BYTES) -> bytes:
        """At least one byte, except at the end."""
        if not self._ahead:
            return self._fetch(most)
        data = bytes(self._ahead[:most])
        del self._ahead[:most]
        return data

    def peek(self, count: int, *, at: int = 0) -> bytes:
        """Exactly `count` bytes, except at the end. They are left to be read."""
        while (missing := at + count - len(self._ahead)) > 0 and (data := self._fetch(missing)):
            self._ahead += data
        return bytes(self._ahead[at : at + count])

    def skip(self, count: int) -> None:
        while count > 0 and (data := self.read(min(count, READ_BYTES))):
            count -= len(data)

    def skip_to(self, pattern: re.Pattern[bytes], *, length: int) -> None:
        """Go to the next match, which is `length` bytes long, or to the end."""
        while not (match := pattern.search(self._ahead)):
            del self._ahead[:-length]
            if not (data := self._fetch(READ_BYTES)):
                self._ahead.clear()
                return
            self._ahead += data
        del self._ahead[: match.start()]

    def _fetch(self, most: int) -> bytes:
        data = self._read(most)
        if data or (data is not None and isinstance(self._stream, io.RawIOBase)):
            return data
        # A non-blocking pipe has run dry. Behind a buffer, that looks just like its end.
        with contextlib.suppress(AttributeError, io.UnsupportedOperation):
            if os.name == "posix" and not os.get_blocking(self._stream.fileno()):
                select.select([self._stream], [], [])
                return self._read(most) or b""
        return b""


class ChunkReader:
    """Reads chunks of bytes as a pipe."""

    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = filter(None, chunks)
        self._ahead = memoryview(b"")

    def read(self, most: int) -> bytes:
        ahead = self._ahead or memoryview(next(self._chunks, b""))
        self._ahead = ahead[most:]
        return bytes(ahead[:most])
