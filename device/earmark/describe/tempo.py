"""The beat period as it drifts: autocorrelation through a comb filterbank, a window at a time."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earmark.describe.spectrogram import SHORT_S
from earmark.describe.viterbi import viterbi
from earmark.units import Floats

PERIODS = np.geomspace(60 / 230, 60 / 48, 80) / SHORT_S  # in short frames

_WINDOW = 288  # 6.7 s
_HOP = 96
_TEETH = 4
_LAGS = 224
_USUAL_BPM = 115
_PREFERENCE = 0.15  # what a period loses for being an octave from the usual one
_DRIFT = 2.0  # what a path loses for each octave that it moves
_JUMP = 0.9  # and the most that it loses at once


def autocorrelation(signals: Floats, lags: int) -> Floats:
    """Along the last axis, about the mean, as a share of the variance."""
    size = 1 << (signals.shape[-1] + lags - 1).bit_length()
    spectra = np.fft.rfft(signals - signals.mean(axis=-1, keepdims=True), size, norm="ortho")
    products = np.fft.irfft(np.square(np.abs(spectra)), norm="ortho")[..., :lags]
    return (products / (products[..., :1] + 1e-9)).astype(np.float32, copy=False)


def local_periods(onsets: Floats) -> tuple[Floats, Floats]:
    """The beat period at each short frame, and how clearly it recurs in each window."""
    padded = np.pad(onsets, (0, max(_WINDOW - len(onsets), 0)), constant_values=onsets.mean())
    windows = sliding_window_view(padded, _WINDOW)[::_HOP]
    combed = autocorrelation(windows, _LAGS) @ _combs()
    octaves = np.log2(PERIODS * SHORT_S * _USUAL_BPM / 60).astype(np.float32)
    moves = -np.minimum(_DRIFT * np.abs(octaves[:, None] - octaves), _JUMP)
    # The whole recording has a say in each window, which keeps to one metrical level.
    path = viterbi(combed + combed.mean(axis=0) / 2 - _PREFERENCE * octaves**2, moves)
    centres = np.arange(len(path)) * _HOP + _WINDOW / 2
    periods = np.interp(np.arange(len(onsets)), centres, PERIODS[path]).astype(np.float32)
    return periods, combed[np.arange(len(path)), path]


@cache
def _combs() -> Floats:
    """Shaped (lags, periods). Teeth lie at multiples of the period, and later ones are wider."""
    lags = np.arange(_LAGS)[:, None]
    combs = np.zeros((_LAGS, len(PERIODS)))
    for multiple in range(1, _TEETH + 1):
        tooth = np.maximum(1 - np.abs(lags - multiple * PERIODS) / (1 + multiple / 4), 0)
        combs += tooth / np.maximum(tooth.sum(axis=0), 1)
    return (combs / _TEETH).astype(np.float32)
