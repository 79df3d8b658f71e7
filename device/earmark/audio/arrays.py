"""Takes audio as a program happens to hold it: any rate, layout and type of sample."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from earmark.audio.conditioner import Conditioner
from earmark.audio.faults import MOST_CHANNELS
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Floats, Samples


class ArrayConditioner:
    """Turns successive arrays into `Samples`. Those that already are pass through untouched."""

    def __init__(self) -> None:
        self._layout = (RATE_HZ, 1)
        self._conditioner: Conditioner | None = None

    def push(self, audio: ArrayLike, *, rate_hz: int = RATE_HZ) -> Samples:
        """Take an array shaped (frames,) or (frames, channels), and return what is now ready."""
        frames = _to_frames(np.asarray(audio))
        if not frames.size:
            return np.empty(0, np.float32)
        layout = (int(rate_hz), frames.shape[1])
        earlier = self.finish() if layout != self._layout else None
        if layout != (RATE_HZ, 1) and not self._conditioner:
            self._conditioner = Conditioner(rate_hz=layout[0], channels=layout[1])
        self._layout = layout
        samples = self._conditioner.push(frames) if self._conditioner else frames[:, 0]
        return samples if earlier is None else np.concatenate([earlier, samples])

    def finish(self) -> Samples:
        """Return what the resampler still holds. More can be pushed afterwards."""
        conditioner, self._conditioner = self._conditioner, None
        return conditioner.finish() if conditioner else np.empty(0, np.float32)


def _to_frames(audio: NDArray[Any]) -> Floats:
    if audio.dtype.kind not in "fiu" or audio.ndim not in (1, 2):
        raise EarmarkError(
            "audio must be an array of real numbers, shaped (frames,) or (frames, channels), and "
            f"not {audio.dtype.name} shaped {audio.shape}. To read a file, use stream_file()."
        )
    if audio.ndim == 1:
        audio = audio[:, None]
    elif 0 < len(audio) <= MOST_CHANNELS < audio.shape[1]:  # channels first, as librosa has them
        audio = audio.T
    frames = audio.astype(np.float32, copy=False)
    if audio.dtype.kind == "f":
        return frames
    # No audio has 64 bits: those are Python's own integers, most likely from a 16-bit source.
    bits = 16 if audio.itemsize == 8 else 8 * audio.itemsize
    return frames * np.float32(2.0 ** (1 - bits)) - np.float32(audio.dtype.kind == "u")
