"""Decodes audio files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr

from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples


def stream_file(path: Path, *, rate_hz: int = RATE_HZ) -> Iterator[Samples]:
    """Yield a file's audio as mono chunks."""
    try:
        with soundfile.SoundFile(path) as file:
            resampler = soxr.ResampleStream(file.samplerate, rate_hz, 1)
            for block in file.blocks(1 << 17, dtype="float32", always_2d=True):
                mono = block @ np.full(file.channels, 1 / file.channels, np.float32)
                yield resampler.resample_chunk(mono)
            yield resampler.resample_chunk(np.empty(0, np.float32), last=True)
    except soundfile.SoundFileError as error:
        raise EarmarkError("not an audio file") from error


def read_file(path: Path, *, rate_hz: int = RATE_HZ) -> Samples:
    """All of a file's audio at once."""
    return np.concatenate(list(stream_file(path, rate_hz=rate_hz)))
