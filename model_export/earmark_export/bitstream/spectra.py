"""MDCT coefficients, as a parser gives them and as a filterbank takes them."""

from typing import NamedTuple

import numpy as np

from earmark.audio.conditioner import Mixdown
from earmark.units import Floats, Ints

_BLOCK_S = 0.1  # Mixdown's memory is counted in blocks of this length
_PROBED_HZ = (200, 3_000)  # where it listens for cancelling


class Spectra(NamedTuple):
    """A frame of short windows has them interleaved, so that frequency rises along any frame."""

    lines: Floats  # shaped (frames, channels, lines)
    windows: Ints  # shaped (frames, channels): each codec numbers its kinds of window


class Mix(NamedTuple):
    """One channel, as spectra to be added up: one for each frame, and a second for some.

    A filterbank works in `lines`, and leaves them spoilt.
    """

    lines: Floats  # shaped (spectra, lines)
    windows: Ints
    places: Ints  # the frame that each belongs to
    frames: int


class Mixer:
    """Mixes down before the inverse transform, which is linear, and so saves one of two.

    Channels cancel as coefficients just as they do in time, so the usual rule sets the weights.
    """

    def __init__(self, *, rate_hz: int, frame_lines: int) -> None:
        self._mixdown = Mixdown(rate_hz=rate_hz, channels=2)
        self._block = max(round(_BLOCK_S * rate_hz / frame_lines), 1)
        self._probed = slice(*(round(2 * hz / rate_hz * frame_lines) for hz in _PROBED_HZ))

    def push(self, spectra: Spectra) -> Mix:
        lines, windows = spectra
        frames = np.arange(len(lines))
        if lines.shape[1] == 1:
            return Mix(lines[:, 0], windows.ravel(), frames, len(frames))
        probes = lines[:, :, self._probed]
        covariances = np.einsum("fal,fbl->fab", probes, probes)
        weights = self._mixdown.weigh(np.add.reduceat(covariances, frames[:: self._block]))
        weights = weights.repeat(self._block, axis=0)[: len(frames)]

        apart = np.flatnonzero(windows[:, 0] != windows[:, 1])
        mixed = np.empty((len(frames) + len(apart), lines.shape[2]), np.float32)
        mixed[len(frames) :] = lines[apart, 1] * weights[apart, 1:]
        weights[apart, 1] = 0
        np.einsum("fc,fcl->fl", weights, lines, out=mixed[: len(frames)])
        kinds = np.concatenate([windows[:, 0], windows[apart, 1]])
        return Mix(mixed, kinds, np.concatenate([frames, apart]), len(frames))
