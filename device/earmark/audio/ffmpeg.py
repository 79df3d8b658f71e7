"""Compressed audio, through the FFmpeg libraries that come with PyAV."""

import contextlib
from collections.abc import Iterator
from typing import Any

import av
import numpy as np
from av.audio.plane import AudioPlane

from earmark.audio.conditioner import PIECE_SAMPLES, Decoded
from earmark.audio.faults import (
    NotAudioError,
    TruncatedError,
    check_complete,
    check_format,
    check_length,
)
from earmark.audio.pcm import to_floats
from earmark.audio.signatures import container_behind_tag, is_container
from earmark.errors import EarmarkError
from earmark.text import clock_time

# No playlists or scripts: they would have FFmpeg open other files, or the network.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,dtshd,eac3,flac,flv,iff,loas,matroska,mov,mp3,"
    "mpc,mpc8,mpeg,mpegts,ogg,rm,shn,tak,truehd,tta,w64,wav,wv"
)
_CONTAINERS_WITH_A_LENGTH = {"aiff", "ape", "flac", "mov", "mp3", "tta", "wv"}
# From version 19 PyAV does this unasked, and no longer takes the argument.
_KEEP_BAD_BYTES: dict[str, Any] = (
    {"metadata_errors": "surrogateescape"} if int(av.__version__.split(".")[0]) < 19 else {}
)
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
_LIVE_PIECE_SAMPLES = 1 << 13  # about a tenth of a second
_LONGEST_PACKET_S = 1


def open_container(file: Any, *, name: str | None = None) -> Any:
    """PyAV's container for a binary file, as a context manager. `name` is FFmpeg's for its format.

    Bytes in tags that are not UTF-8 come as surrogate escapes.
    """
    if not name and hasattr(file, "seek"):
        name = container_behind_tag(file)
    options = {"format_whitelist": _CONTAINERS}
    return av.open(file, "r", format=name, container_options=options, **_KEEP_BAD_BYTES)


def decode(
    reader: Any, *, head: bytes, size: int = 0, name: str | None = None, live: bool = False
) -> Iterator[Decoded]:
    """Yield the first audio stream of `reader`, which begins with `head`.

    Only a reader that can seek has a `size`. A `live` one is delivered in small pieces.
    """
    found_s = 0.0
    try:
        with _interruptible(reader) as file, open_container(file, name=name) as container:
            stream = _audio_stream(container, head)
            length_s = declared_s(stream, size) if size else 0
            check_length(length_s)
            for piece in _decode_stream(stream, _LIVE_PIECE_SAMPLES if live else PIECE_SAMPLES):
                found_s += len(piece.frames) / piece.rate_hz
                yield piece
    except av.FFmpegError as error:
        if not found_s:
            raise _nothing_decoded(head) from error
        raise TruncatedError(f"damaged: nothing decodes past {clock_time(found_s)}") from error
    if not found_s:
        raise _nothing_decoded(head)
    check_complete(found_s=found_s, declared_s=length_s)


def declared_s(stream: Any, size: int) -> float:
    """The length that the file itself states, or 0."""
    container = stream.container.format.name.split(",")[0]
    if container not in _CONTAINERS_WITH_A_LENGTH or not stream.duration:
        return 0
    seconds = float(stream.duration * stream.time_base)
    # Unless an MP3 has a Xing header, FFmpeg guesses the length that would just fill the file.
    bit_rate = stream.codec_context.bit_rate or 0
    return 0 if container == "mp3" and seconds * bit_rate / 8 < 1.01 * size else seconds


def _audio_stream(container: Any, head: bytes) -> Any:
    if not container.streams.audio:
        if any(not s.disposition & s.disposition.attached_pic for s in container.streams.video):
            raise NotAudioError("it has no audio stream")
        raise _nothing_decoded(head)
    stream = container.streams.audio[0]
    if (codec := stream.codec_context) is None:
        raise EarmarkError("its audio is copy-protected, or in a codec that FFmpeg lacks")
    if codec.sample_rate and codec.layout.nb_channels:
        check_format(rate_hz=codec.sample_rate, channels=codec.layout.nb_channels)
    return stream


def _nothing_decoded(head: bytes) -> EarmarkError:
    if is_container(head):
        return TruncatedError("truncated or damaged: none of its audio can be decoded")
    return NotAudioError("not an audio file")


def _decode_stream(stream: Any, piece_samples: int) -> Iterator[Decoded]:
    """Frames wait in FFmpeg's own queue: an array for each would cost more than decoding it."""
    decode, queue, frame = stream.codec_context.decode, av.AudioFifo(), None
    enough = piece_samples // max(2, stream.codec_context.layout.nb_channels)
    try:
        for packet in stream.container.demux(stream):
            try:
                frames = decode(packet)
            except av.FFmpegError:
                yield from _drain(queue)
                yield from _silence_for(packet, like=frame)
                continue
            for frame in frames:
                frame.pts = None  # or the queue would insist on timestamps without gaps
                try:
                    queue.write(frame)
                except ValueError:  # the rate or the layout changed
                    yield from _drain(queue)
                    queue = av.AudioFifo()
                    queue.write(frame)
            if queue.samples >= enough:
                yield from _drain(queue)
    except av.FFmpegError:
        yield from _drain(queue)
        raise
    yield from _drain(queue)


def _drain(queue: Any) -> Iterator[Decoded]:
    if not (frame := queue.read()):
        return
    # Up to 18.1.0, `planes` and `to_ndarray` read past the last of eight or more, and crash.
    channels, is_planar = frame.layout.nb_channels, frame.format.is_planar
    kind = _SAMPLE_TYPES[frame.format.packed.name]
    count = frame.samples * (1 if is_planar else channels)
    planes: list[Any] = [AudioPlane(frame, i) for i in range(channels if is_planar else 1)]
    samples = to_floats(np.stack([np.frombuffer(plane, kind, count) for plane in planes]))
    yield Decoded(samples.T if is_planar else samples.reshape(-1, channels), frame.sample_rate)


def _silence_for(packet: Any, *, like: Any) -> Iterator[Decoded]:
    """Stand in for a damaged packet, so that what follows keeps its place in the track."""
    if like and (packet.duration or 0) > 0:
        seconds = min(float(packet.duration * packet.time_base), _LONGEST_PACKET_S)
        shape = (round(seconds * like.sample_rate), like.layout.nb_channels)
        yield Decoded(np.zeros(shape, np.float32), like.sample_rate)


@contextlib.contextmanager
def _interruptible(reader: Any) -> Iterator[Any]:
    """Carries a pipe's Ctrl-C or error across FFmpeg, whose callbacks would print it and go on."""
    if hasattr(reader, "seek"):
        yield reader
        return
    raised: list[BaseException] = []

    class Guarded:
        def read(self, most: int) -> bytes:
            try:
                return b"" if raised else reader.read(most)
            except BaseException as error:
                raised.append(error)
                return b""

    try:
        yield Guarded()
    finally:
        if raised:
            raise raised[0] from None
