"""Audio from a pipe: delivered as it arrives, never dropped, and with no limit on its length."""

from collections.abc import Iterator
from typing import BinaryIO

from earmark.audio import pcm, wav
from earmark.audio.conditioner import Decoded, condition
from earmark.audio.pcm import ENCODINGS, RawFormat
from earmark.audio.signatures import HEAD_BYTES, is_container
from earmark.audio.source import Source
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples

__all__ = ["ENCODINGS", "RawFormat", "stream_pipe"]


def stream_pipe(
    stream: BinaryIO, raw: RawFormat | None = None, *, rate_hz: int = RATE_HZ
) -> Iterator[Samples]:
    """Yield mono chunks. Bytes that begin no known container are taken as `raw`, if given."""
    return condition(_decode(Source(stream), raw), rate_hz=rate_hz)


def _decode(source: Source, raw: RawFormat | None) -> Iterator[Decoded]:
    head = source.peek(HEAD_BYTES)
    if not head:
        raise EarmarkError("empty: the pipe closed before any audio came")
    if wav.peek_header(source):
        yield from wav.decode(source)
    elif raw and not is_container(head):
        yield from pcm.decode(source, raw)
    else:
        from earmark.audio import ffmpeg

        reader = _InterruptibleReader(source)
        try:
            yield from ffmpeg.decode(reader, head=head)
        finally:
            reader.raise_interruption()


class _InterruptibleReader:
    """Carries Ctrl-C across FFmpeg, whose callbacks would print it and go on."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._interruption: BaseException | None = None

    def read(self, most: int) -> bytes:
        try:
            return b"" if self._interruption else self._source.read(most)
        except BaseException as interruption:
            self._interruption = interruption
            return b""

    def raise_interruption(self) -> None:
        if self._interruption:
            raise self._interruption from None
