"""FLAC and AIFF through libsndfile, which is quick to load and quick on healthy files."""

import io
import os
import re
from collections.abc import Generator

import soundfile

from earmark.audio.conditioner import PIECE_SAMPLES, Decoded
from earmark.audio.faults import check_format, check_length

_UNKNOWN_LENGTH = 1 << 62
_SHORTENED_AIFF = re.compile(r"SSND : \d+ \(should be")  # libsndfile's only word of it


def decode(stream: io.FileIO) -> Generator[Decoded, None, int | None]:
    """Yield frames. Return None if that was all of them, or else how many there were."""
    delivered = 0
    stream.seek(0)
    try:
        # Given a name, soundfile believes its extension. Given an object, it swallows Ctrl-C.
        with soundfile.SoundFile(os.dup(stream.fileno())) as file:
            if not 0 < file.frames < _UNKNOWN_LENGTH or _SHORTENED_AIFF.search(file.extra_info):
                return 0
            check_format(rate_hz=file.samplerate, channels=file.channels)
            check_length(file.frames / file.samplerate)
            count = PIECE_SAMPLES // max(2, file.channels)
            while len(frames := file.read(count, dtype="float32", always_2d=True)):
                delivered += len(frames)
                yield Decoded(frames, file.samplerate)
            return None if delivered == file.frames else delivered
    except soundfile.SoundFileError:
        return delivered
