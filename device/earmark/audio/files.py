"""Decodes audio files by their content, a piece at a time.

Each decoder is imported when a file first needs it: FFmpeg would double the daemon's memory.
"""

import io
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from earmark.audio import wav
from earmark.audio.conditioner import Decoded, condition
from earmark.audio.faults import NotAudioError, TruncatedError, check_complete, check_length
from earmark.audio.pipe import stream_pipe
from earmark.audio.signatures import HEAD_BYTES, is_cut_short, is_flac_or_aiff
from earmark.audio.source import Source
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples

_CAUSES: dict[type[OSError], str] = {
    FileNotFoundError: "no such file",
    PermissionError: "no permission to read it",
}


def stream_file(path: Path, *, rate_hz: int = RATE_HZ) -> Iterator[Samples]:
    """Yield a file's audio as mono chunks. An EarmarkError names the cause, and not the path."""
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise NotAudioError("a folder, not an audio file")
        if not stat.S_ISREG(mode) and not stat.S_ISFIFO(mode):
            raise NotAudioError("a device or socket, not an audio file")
        with io.FileIO(path) as file:
            file.name = ""  # or FFmpeg would be swayed by the extension
            stream = stream_pipe if stat.S_ISFIFO(mode) else _stream
            yield from stream(file, rate_hz=rate_hz)
    except OSError as error:
        cause = _CAUSES.get(type(error), f"cannot be read ({error.strerror or error})")
        raise EarmarkError(cause) from error


def stream_bytes(data: bytes, *, rate_hz: int = RATE_HZ) -> Iterator[Samples]:
    """The same, for a file that is held in memory."""
    return _stream(io.BytesIO(data), rate_hz=rate_hz)


def read_file(path: Path, *, rate_hz: int = RATE_HZ) -> Samples:
    """All of a file's audio at once."""
    return np.concatenate(list(stream_file(path, rate_hz=rate_hz)))


def beginning(chunks: Iterable[Samples], *, seconds: float) -> Samples:
    """The first `seconds` of a stream at RATE_HZ, or all of a shorter one. The rest is not read."""
    kept, missing = [np.empty(0, np.float32)], round(seconds * RATE_HZ)
    for chunk in chunks:
        kept.append(chunk[:missing])
        missing -= len(kept[-1])
        if not missing:
            break
    return np.concatenate(kept)


def _stream(file: BinaryIO, *, rate_hz: int) -> Iterator[Samples]:
    length = 0
    for samples in condition(_decode(file), rate_hz=rate_hz):
        length += len(samples)
        check_length(length / rate_hz)  # not every header states a length
        yield samples
    if not length:
        raise EarmarkError("empty: it has a header but no audio")


def _decode(file: BinaryIO) -> Iterator[Decoded]:
    size = file.seek(0, os.SEEK_END)
    if not size:
        raise EarmarkError("empty file")
    file.seek(0)
    source = Source(file)
    head = source.peek(HEAD_BYTES)
    if header := wav.peek_header(source):
        found_s = header.raw.bytes_to_seconds(size - header.length)
        check_length(found_s)
        yield from wav.decode(source)
        check_complete(found_s=found_s, declared_s=header.declared_s)
        return
    delivered: int | None = 0
    if is_flac_or_aiff(head) and isinstance(file, io.FileIO):
        from earmark.audio import sndfile

        delivered = yield from sndfile.decode(file)
    if delivered is not None:  # FFmpeg reads on past damage, and can say what is wrong
        from earmark.audio import ffmpeg

        file.seek(0)
        yield from _after(delivered, ffmpeg.decode(file, head=head, size=size))
        if is_cut_short(file):
            raise TruncatedError("truncated: the end of the file is missing")


def _after(count: int, pieces: Iterator[Decoded]) -> Iterator[Decoded]:
    for frames, rate_hz in pieces:
        yield Decoded(frames[count:], rate_hz)
        count = max(0, count - len(frames))
