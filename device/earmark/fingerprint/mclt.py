"""Malvar's modulated complex lapped transform, the first stage of the pipeline."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from earmark.fingerprint.framer import Framer
from earmark.units import FRAME_HOP, FRAME_LENGTH, Floats, Samples

Coefficients = NDArray[np.complex64]


def mclt(frames: Floats) -> Coefficients:
    """Transform frames shaped (count, 2M) into coefficients shaped (count, M).

    The real part is the MDCT. Bin k is centred on (k + 1/2) / 2M of the sampling rate.

    The sine window is the sum of two exponentials, half a bin either side of zero. So each
    coefficient is a blend of two neighbouring bins of the real FFT of the unwindowed frame.
    """
    lower, upper = _blend(frames.shape[-1] // 2)
    # Asking for a scaled transform keeps numpy in single precision.
    spectrum = np.fft.rfft(frames, norm="ortho").astype(np.complex64, copy=False)
    coefficients = spectrum[..., :-1] * lower
    coefficients += spectrum[..., 1:] * upper
    return coefficients


def mclt_power(frames: Floats) -> Floats:
    """The squared magnitudes of `mclt(frames)`, for which only the blend's own angle matters."""
    spectrum = np.fft.rfft(frames, norm="ortho").astype(np.complex64, copy=False)
    blend = spectrum[..., :-1] * np.complex64(np.exp(1j * np.pi / frames.shape[-1]))
    blend -= spectrum[..., 1:]
    parts = np.square(blend.view(np.float32), out=blend.view(np.float32))
    return parts[..., ::2] + parts[..., 1::2]


@cache
def _blend(size: int) -> tuple[Coefficients, Coefficients]:
    phase = 1j * np.exp(-1j * np.pi * (size + 1) * (np.arange(size) + 0.5) / (2 * size))
    turn = np.exp(1j * np.pi / (4 * size))
    return (phase * turn).astype(np.complex64), (-phase / turn).astype(np.complex64)


class Spectra:
    """Turns a stream of samples into frames of MCLT power."""

    def __init__(self) -> None:
        self._framer = Framer(length=FRAME_LENGTH, hop=FRAME_HOP)

    def push(self, samples: Samples) -> Floats:
        """Return the frames that are now complete, shaped (count, FRAME_LENGTH / 2)."""
        return mclt_power(self._framer.push(samples))
