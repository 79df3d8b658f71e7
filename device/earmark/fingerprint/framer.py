"""Overlapping frames from a stream of samples."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

from earmark.units import Floats, Samples


class Framer:
    """Cuts a stream of samples into overlapping frames, whatever the size of its chunks."""

    def __init__(self, *, length: int, hop: int) -> None:
        self._length = length
        self._hop = hop
        self._pending = np.empty(0, np.float32)

    def push(self, samples: Samples) -> Floats:
        """Return the frames that are now complete, shaped (count, length) and read-only."""
        pending = np.concatenate([self._pending, samples], dtype=np.float32)
        count = max(0, (len(pending) - self._length) // self._hop + 1)
        self._pending = pending[count * self._hop :].copy()
        strides = (self._hop * pending.itemsize, pending.itemsize)
        return as_strided(pending, (count, self._length), strides, writeable=False)
