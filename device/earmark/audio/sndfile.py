"""libsndfile, which is quick to load, and quick on healthy FLAC and AIFF files."""

import contextlib
import io
import os
import re
from collections.abc import Iterator
from typing import BinaryIO

import soundfile

from earmark.audio.conditioner import PIECE_SAMPLES, Decoded
from earmark.audio.faults import TruncatedError, check_format, check_length

_UNKNOWN_LENGTH = 1 << 62
_SHORTENED_AIFF = re.compile(r"SSND : \d+ \(should be")  # libsndfile's only word of it
_UNFINISHED = "truncated or damaged: libsndfile cannot finish it"


def decode(reader: BinaryIO) -> Iterator[Decoded]:
    """Yield frames, and raise unless that was all of them."""
    delivered = 0
    # Given a name, soundfile believes its extension. Given an object, it swallows Ctrl-C.
    source = os.dup(reader.fileno()) if isinstance(reader, io.FileIO) else _Lenient(reader)
    try:
        with soundfile.SoundFile(source) as file:
            if not 0 < file.frames < _UNKNOWN_LENGTH or _SHORTENED_AIFF.search(file.extra_info):
                raise TruncatedError(_UNFINISHED)
            check_format(rate_hz=file.samplerate, channels=file.channels)
            check_length(file.frames / file.samplerate)
            count = PIECE_SAMPLES // max(2, file.channels)
            while len(frames := file.read(count, dtype="float32", always_2d=True)):
                delivered += len(frames)
                yield Decoded(frames, file.samplerate)
            if delivered != file.frames:
                raise TruncatedError(_UNFINISHED)
    except soundfile.SoundFileError as error:
        raise TruncatedError(_UNFINISHED) from error


class _Lenient:
    """A damaged file may point before its start, and soundfile would print a traceback for that."""

    def __init__(self, reader: BinaryIO) -> None:
        self._reader = reader
        self.read, self.tell = reader.read, reader.tell

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> None:
        with contextlib.suppress(OSError, ValueError):
            self._reader.seek(offset, whence)
