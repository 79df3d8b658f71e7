"""Three views of a short frame's timbre: its shape, its contrast, and how fast it changes."""

from functools import cache
from itertools import pairwise

import numpy as np

from earmark.units import RATE_HZ, Floats

FRAME_LENGTH = 512
MFCCS = 20

_BINS = 232  # up to 5 kHz: above that lies the resampler's slope, not the music
_MEL_BANDS = 36
_DESCRIPTORS = 7
_CONTRAST_EDGES = (1, 7, 13, 20, 28, 37, 47, 59, 73, 89, 108, 131, 159, 192, _BINS)
_FLUX_EDGES = (1, 3, 6, 10, 16, 25, 39, 61, 95, 148, _BINS)
_EXTREME_SHARE = 0.2  # of a band's bins count as its peaks, and as many as its valleys
_BRIGHT_BIN = round(1500 * FRAME_LENGTH / RATE_HZ)
_FLOOR = 1e-3  # of the mean magnitude: lossy codecs differ in what they leave below it

SPACE_SIZES = (MFCCS + _DESCRIPTORS, len(_CONTRAST_EDGES) - 1, len(_FLUX_EDGES) - 1)


def timbre_features(magnitudes: Floats, before: Floats) -> Floats:
    """Shape, contrast and flux side by side, shaped (frames, sum(SPACE_SIZES)).

    `before` holds each frame's predecessor. The first column is the frame's level, and is the
    only one that depends on gain.
    """
    level = magnitudes[:, :_BINS].mean(axis=1, keepdims=True)
    now = magnitudes[:, :_BINS] / level
    change = now - before[:, :_BINS] / level
    now += _FLOOR
    shape = np.log(np.square(now) @ _mel_filters()) @ _cosines()
    shape[:, :1] = 2 * np.log(level)
    flux = np.log(np.square(change) @ _flux_bands() + _FLOOR**2)
    return np.concatenate([shape, _descriptors(now), _contrast(now), flux], axis=1)


def _descriptors(magnitudes: Floats) -> Floats:
    """The spectrum as a distribution over frequency, on scales where each is roughly Gaussian."""
    shares = magnitudes / magnitudes.sum(axis=1, keepdims=True)
    logs = np.log(shares)
    centroid, second, third, fourth, bright = (shares @ _moment_weights()).astype(np.float64).T
    variance = second - centroid**2
    skew = (third - 3 * centroid * variance - centroid**3) / variance**1.5
    kurtosis = fourth - 4 * centroid * third + 6 * centroid**2 * second - 3 * centroid**4
    columns = [
        4 * np.log(centroid),
        2 * np.log(variance),
        2 * np.arcsinh(skew),
        2 * np.log(np.maximum(kurtosis / variance**2, 1)),
        2 * np.log(bright),
        4 * logs.mean(axis=1),  # flatness
        4 * np.einsum("fb,fb->f", shares, logs),  # negative entropy
    ]
    return np.stack(columns, axis=1, dtype=np.float32)


def _contrast(magnitudes: Floats) -> Floats:
    """How far each band's peaks stand above its valleys."""
    ranked = np.concatenate([np.sort(magnitudes[:, a:b]) for a, b in pairwise(_CONTRAST_EDGES)], 1)
    peaks, valleys = np.split(np.log(ranked @ _extremes()), 2, axis=1)
    return 2 * (peaks - valleys)


@cache
def _mel_filters() -> Floats:
    mels = np.log1p((np.arange(_BINS) + 0.5) * RATE_HZ / FRAME_LENGTH / 700)
    edges, width = np.linspace(mels[0], mels[-1], _MEL_BANDS + 2, retstep=True)
    return np.maximum(1 - np.abs(mels[:, None] - edges[1:-1]) / width, 0).astype(np.float32)


@cache
def _cosines() -> Floats:
    angles = np.outer(np.arange(_MEL_BANDS) + 0.5, np.arange(MFCCS)) * np.pi / _MEL_BANDS
    return (np.cos(angles) * np.sqrt(2 / _MEL_BANDS)).astype(np.float32)


@cache
def _moment_weights() -> Floats:
    bins = np.arange(_BINS)
    powers = [((bins + 0.5) / _BINS) ** order for order in range(1, 5)]
    return np.stack([*powers, bins >= _BRIGHT_BIN], axis=1, dtype=np.float32)


@cache
def _flux_bands() -> Floats:
    bins = np.arange(_BINS)
    return np.stack([(a <= bins) & (bins < b) for a, b in pairwise(_FLUX_EDGES)], 1, dtype="f4")


@cache
def _extremes() -> Floats:
    """Sums the top of each sorted band, and then the bottom of each."""
    bins = np.arange(_CONTRAST_EDGES[0], _BINS)
    bands = [(a, b, max(1, round(_EXTREME_SHARE * (b - a)))) for a, b in pairwise(_CONTRAST_EDGES)]
    tops = [(b - count <= bins) & (bins < b) for _, b, count in bands]
    bottoms = [(a <= bins) & (bins < a + count) for a, _, count in bands]
    return np.stack(tops + bottoms, axis=1, dtype=np.float32)
