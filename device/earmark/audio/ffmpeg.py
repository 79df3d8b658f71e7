"""Compressed audio, through the FFmpeg libraries that come with PyAV."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np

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

_LONGEST_PACKET_S = 1

# No playlists or scripts: they would have FFmpeg open other files, or the network.
_CONTAINERS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dts,eac3,flac,flv,iff,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,ogg,rm,shn,tak,truehd,tta,w64,wav,wv"
)
_CONTAINERS_WITH_A_LENGTH = {"aiff", "ape", "flac", "mov", "mp3", "tta", "wv"}


def decode_stream(stream: Any, *, piece_samples: int) -> Iterator[Decoded]:
    """Frames wait in FFmpeg's own queue: an array for each would cost more than decoding it."""
    decode, queue, frame = stream.codec_context.decode, av.AudioFifo(), None
    enough = piece_samples // max(2, stream.channels)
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
    if frame := queue.read():
        samples = to_floats(frame.to_ndarray())
        frames = samples.T if frame.format.is_planar else samples.reshape(frame.samples, -1)
        yield Decoded(frames, frame.rate)


def _silence_for(packet: Any, *, like: Any) -> Iterator[Decoded]:
    """Stand in for a damaged packet, so that what follows keeps its place in the track."""
    if like and (packet.duration or 0) > 0:
        length = round(min(packet.duration * packet.time_base, _LONGEST_PACKET_S) * like.rate)
        yield Decoded(np.zeros((length, like.layout.nb_channels), np.float32), like.rate)


def decode(reader: Any, *, head: bytes, size: int | None = None) -> Iterator[Decoded]:
    """Yield the first audio stream of `reader`, which begins with `head`. A pipe has no `size`."""
    found_s = 0.0
    try:
        with av.open(
            reader,
            "r",
            format=container_behind_tag(reader) if size else None,
            container_options={"format_whitelist": _CONTAINERS},
            metadata_errors="ignore",
        ) as container:
            stream = _audio_stream(container, head)
            declared_s = _declared_s(stream, size) if size else 0
            check_length(declared_s)
            piece_samples = PIECE_SAMPLES if size else 0  # a pipe may be live
            for piece in decode_stream(stream, piece_samples=piece_samples):
                found_s += len(piece.frames) / piece.rate_hz
                yield piece
    except av.FFmpegError as error:
        if not found_s:
            raise _nothing_decoded(head) from error
        raise TruncatedError(f"damaged: nothing decodes past {clock_time(found_s)}") from error
    if not found_s:
        raise _nothing_decoded(head)
    check_complete(found_s=found_s, declared_s=declared_s)


def _nothing_decoded(head: bytes) -> EarmarkError:
    if is_container(head):
        return TruncatedError("truncated or damaged: none of its audio can be decoded")
    return NotAudioError("not an audio file")


def _audio_stream(container: Any, head: bytes) -> Any:
    if not container.streams.audio:
        if any(not s.disposition & s.disposition.attached_pic for s in container.streams.video):
            raise NotAudioError("it has no audio stream")
        raise _nothing_decoded(head)
    stream = container.streams.audio[0]
    if stream.codec_context is None:
        raise EarmarkError("its audio is copy-protected, or in a codec that FFmpeg lacks")
    if stream.rate and stream.channels:
        check_format(rate_hz=stream.rate, channels=stream.channels)
    return stream


def _declared_s(stream: Any, size: int) -> float:
    """The length that the file itself states, or 0."""
    container = stream.container.format.name.split(",")[0]
    if container not in _CONTAINERS_WITH_A_LENGTH or not stream.duration:
        return 0
    seconds = float(stream.duration * stream.time_base)
    # Unless an MP3 has a Xing header, FFmpeg guesses the length that would just fill the file.
    is_guess = container == "mp3" and seconds * (stream.bit_rate or 0) / 8 < 1.01 * size
    return 0 if is_guess else seconds
