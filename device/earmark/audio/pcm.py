"""Raw, interleaved samples."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from earmark.audio.conditioner import Decoded
from earmark.audio.faults import check_format
from earmark.audio.source import READ_BYTES, Source
from earmark.errors import EarmarkError
from earmark.units import Floats

# FFmpeg's names, and the bytes in a sample. s24le is packed, which ALSA calls S24_3LE.
ENCODINGS = {"u8": 1, "s16le": 2, "s24le": 3, "s32le": 4, "f32le": 4, "f64le": 8}


@dataclass(frozen=True)
class RawFormat:
    rate_hz: int = 44_100
    channels: int = 2
    encoding: str = "s16le"

    def __post_init__(self) -> None:
        check_format(rate_hz=self.rate_hz, channels=self.channels)
        if self.encoding not in ENCODINGS:
            raise EarmarkError(f"the encoding {self.encoding} is none of {', '.join(ENCODINGS)}")

    @property
    def frame_bytes(self) -> int:
        return self.channels * ENCODINGS[self.encoding]

    def bytes_to_seconds(self, count: int) -> float:
        return count / self.frame_bytes / self.rate_hz

    def bytes_to_frames(self, data: bytes) -> Floats:
        """Whole frames, shaped (count, channels)."""
        width = ENCODINGS[self.encoding]
        if width == 3:  # read each sample with the byte before it, and shift that byte out
            words = np.ndarray(len(data) // 3, "<i4", b"\0" + data, strides=3)
            samples = to_floats(words >> 8 << 8)
        else:
            kind = self.encoding[0].replace("s", "i")
            samples = to_floats(np.frombuffer(data, f"<{kind}{width}"))
        return samples.reshape(-1, self.channels)


def to_floats(samples: np.ndarray) -> Floats:
    """Samples of any type, with full scale at 1."""
    if samples.dtype.kind == "f":
        with np.errstate(over="ignore", invalid="ignore"):  # the conditioner silences damage
            return samples.astype(np.float32, copy=False)
    scaled = np.multiply(samples, 2.0 ** (1 - 8 * samples.itemsize), dtype=np.float32)
    return scaled - 1 if samples.dtype.kind == "u" else scaled


def decode(source: Source, raw: RawFormat, *, most_bytes: int = sys.maxsize) -> Iterator[Decoded]:
    """Yield frames as they arrive, although a read may end in the middle of one."""
    partial = b""
    while most_bytes and (data := source.read(min(most_bytes, READ_BYTES))):
        most_bytes -= len(data)
        data = partial + data
        whole = len(data) - len(data) % raw.frame_bytes
        partial = data[whole:]
        if whole:
            yield Decoded(raw.bytes_to_frames(data[:whole]), raw.rate_hz)
