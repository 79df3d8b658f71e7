"""Audio from a pipe: delivered as it arrives, never dropped, and with no limit on its length."""

from collections.abc import Iterator
from typing import BinaryIO

from earmark.audio import dts, ogg, pcm, wav
from earmark.audio.conditioner import Decoded, condition
from earmark.audio.decoders import Runner, in_child
from earmark.audio.pcm import ENCODINGS, RawFormat
from earmark.audio.signatures import HEAD_BYTES, is_container, skip_to_bare_frames
from earmark.audio.source import Source
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples

__all__ = ["ENCODINGS", "RawFormat", "decode_pipe", "stream_pipe"]


def stream_pipe(
    stream: BinaryIO, raw: RawFormat | None = None, *, rate_hz: int = RATE_HZ
) -> Iterator[Samples]:
    """Yield mono chunks. Bytes in no known format are taken as `raw`, if that is given."""
    return condition(decode_pipe(Source(stream), in_child, raw), rate_hz=rate_hz)


def decode_pipe(source: Source, run: Runner, raw: RawFormat | None = None) -> Iterator[Decoded]:
    return dts.unpack(_decode(source, run, raw), run, live=True)


def _decode(source: Source, run: Runner, raw: RawFormat | None) -> Iterator[Decoded]:
    head = source.peek(HEAD_BYTES)
    if not head:
        raise EarmarkError("empty: it ended before any audio came")
    if wav.peek_header(source):
        yield from wav.decode(source)
    elif head.startswith(ogg.PAGE):
        yield from ogg.decode(source, run, live=True)
    elif is_container(head):
        yield from run("ffmpeg", source, head=head, live=True)
    elif (name := skip_to_bare_frames(source)) or not raw:
        yield from run("ffmpeg", source, head=head, name=name, live=True)
    else:
        yield from pcm.decode(source, raw)
