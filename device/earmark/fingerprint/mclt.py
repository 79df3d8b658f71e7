"""Malvar's modulated complex lapped transform."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from earmark.units import Floats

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
    """The squared magnitudes of `mclt(frames)`."""
    return np.square(np.abs(mclt(frames)))


@cache
def _blend(size: int) -> tuple[Coefficients, Coefficients]:
    phase = 1j * np.exp(-1j * np.pi * (size + 1) * (np.arange(size) + 0.5) / (2 * size))
    turn = np.exp(1j * np.pi / (4 * size))
    return (phase * turn).astype(np.complex64), (-phase / turn).astype(np.complex64)
