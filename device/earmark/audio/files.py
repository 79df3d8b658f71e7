"""Decodes audio files by their content, a piece at a time."""

import contextlib
import io
import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from earmark.audio import dts, ogg, wav
from earmark.audio.conditioner import Decoded, condition
from earmark.audio.decoders import Runner, in_child, in_process
from earmark.audio.faults import (
    TOLERATED_SHARE,
    NotAudioError,
    TruncatedError,
    check_complete,
    check_length,
)
from earmark.audio.pipe import decode_pipe
from earmark.audio.signatures import HEAD_BYTES, is_flac_or_aiff
from earmark.audio.source import Source
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples

_CAUSES: dict[type[OSError], str] = {
    FileNotFoundError: "no such file",
    PermissionError: "no permission to read it",
}
_ASF_HEADER = bytes.fromhex("3026b2758e66cf11")
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_ASF_SIZE_AT = 40


def stream_file(
    path: str | os.PathLike[str], *, rate_hz: int = RATE_HZ, isolated: bool = False
) -> Iterator[Samples]:
    """Yield a file's audio as mono chunks. An EarmarkError names the cause, and not the path.

    If `isolated`, compressed audio is decoded in a child process, and a crash is just an error.
    """
    path, run = Path(path), in_child if isolated else in_process
    try:
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            raise NotAudioError("a folder, not an audio file")
        if not stat.S_ISREG(mode) and not stat.S_ISFIFO(mode):
            raise NotAudioError("a device or socket, not an audio file")
        with _open(path) as file:
            if stat.S_ISFIFO(mode):
                yield from condition(decode_pipe(Source(file), run), rate_hz=rate_hz)
            else:
                yield from _stream(file, run, rate_hz=rate_hz)
    except OSError as error:
        cause = _CAUSES.get(type(error), f"cannot be read ({error.strerror or error})")
        raise EarmarkError(cause) from error


def stream_bytes(data: bytes, *, rate_hz: int = RATE_HZ) -> Iterator[Samples]:
    """The same, for a file that is held in memory."""
    return _stream(io.BytesIO(data), in_process, rate_hz=rate_hz)


def read_file(path: str | os.PathLike[str], *, rate_hz: int = RATE_HZ) -> Samples:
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


def holds_dts(path: Path) -> bool:
    """Whether a file's samples are really DTS. Only its first moments of sound are decoded."""
    with contextlib.suppress(OSError, EarmarkError), _open(path) as file:
        return dts.is_packed(_decode(file, in_process))
    return False


def decode_file(file: Any, run: Runner) -> Iterator[Decoded]:
    """Frames at their own rate and layout, from anything that can read and seek."""
    return dts.unpack(_decode(file, run), run)


def _open(path: Path) -> io.FileIO:
    file = io.FileIO(path)
    file.name = ""  # or FFmpeg would be swayed by the extension
    return file


def _stream(file: BinaryIO, run: Runner, *, rate_hz: int) -> Iterator[Samples]:
    length = 0
    for samples in condition(decode_file(file, run), rate_hz=rate_hz):
        length += len(samples)
        check_length(length / rate_hz)  # not every header states a length
        yield samples
    if not length:
        raise EarmarkError("empty: it has a header but no audio")


def _decode(file: BinaryIO, run: Runner) -> Iterator[Decoded]:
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
    yield from _decode_with_either(file, run, head=head, size=size)
    if _is_cut_short(file, head=head, size=size):
        raise TruncatedError("truncated: the end of the file is missing")


def _decode_with_either(
    file: BinaryIO, run: Runner, *, head: bytes, size: int
) -> Iterator[Decoded]:
    """What one decoder refuses, the other is given. If both fail, FFmpeg names the cause."""

    def with_ffmpeg() -> Iterator[Decoded]:
        file.seek(0)
        if head.startswith(ogg.PAGE):
            return ogg.decode(Source(file), run, live=False)
        return run("ffmpeg", file, head=head, size=size)

    def with_sndfile() -> Iterator[Decoded]:
        file.seek(0)
        return run("sndfile", file)

    is_lossless, delivered = is_flac_or_aiff(head), 0
    try:
        for piece in with_sndfile() if is_lossless else with_ffmpeg():
            delivered += len(piece.frames)
            yield piece
    except EarmarkError as refusal:
        if is_lossless:  # FFmpeg reads on past damage
            yield from _after(delivered, with_ffmpeg())
        elif delivered:
            raise
        else:
            try:
                yield from with_sndfile()
            except EarmarkError:
                raise refusal from None


def _after(count: int, pieces: Iterator[Decoded]) -> Iterator[Decoded]:
    for frames, rate_hz in pieces:
        yield Decoded(frames[count:], rate_hz)
        count = max(0, count - len(frames))


def _is_cut_short(file: BinaryIO, *, head: bytes, size: int) -> bool:
    """Finds the cut in an Ogg or WMA file, which FFmpeg takes for a shorter recording."""
    if head.startswith(ogg.PAGE):
        file.seek(max(0, size - ogg.LONGEST_PAGE_BYTES))
        return ogg.stops_within_a_page(Source(file).peek(ogg.LONGEST_PAGE_BYTES))
    if head.startswith(_ASF_HEADER):
        file.seek(0)
        if properties := Source(file).peek(1 << 16).partition(_ASF_FILE_PROPERTIES)[2]:
            at = _ASF_SIZE_AT - len(_ASF_FILE_PROPERTIES)
            return size < (1 - TOLERATED_SHARE) * int.from_bytes(properties[at:][:8], "little")
    return False
