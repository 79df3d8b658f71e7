"""Turns the packets of one FFmpeg stream into arrays."""

from collections.abc import Iterator
from typing import Any

import av
import numpy as np

from earmark.audio.conditioner import Decoded
from earmark.audio.pcm import to_floats

_LONGEST_PACKET_S = 1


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
