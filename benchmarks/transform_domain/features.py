"""The paper's three representations: from samples, from MP3 or AAC, and from 8xMDCT.

Numbers in brackets are its equations.
"""

from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.fft
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.transform_domain.mdct8 import CODEC_HZ, FRAME, SIZES, Atoms
from earmark_export.bitstream.reader import read_spectra

CHROMA_S = FRAME / CODEC_HZ
_CHROMA_BINS = 36
_LOWEST_HZ, _HIGHEST_HZ = 65.406 * 2 ** (-1 / 36), 2_093  # bin 1 is C, as in `describe`
_MELS = 40
_MFCCS = 13
_MFCCS_BY_SCALE = (7, 3, 2, 1)
_EPSILON = 1e-16


class Series(NamedTuple):
    times_s: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class FromSamples:
    """The reference features."""

    samples: np.ndarray  # at CODEC_HZ

    def onsets(self) -> Series:
        """The complex spectral difference: how far each bin is from where it was heading."""
        times_s, spectra = _stft(self.samples, np.hanning(2048), 1024, CODEC_HZ)
        turns = spectra / (np.abs(spectra) + np.float32(_EPSILON))
        expected = spectra[1:-1] * turns[1:-1] * turns[:-2].conj()
        return Series(times_s[2:], np.abs(spectra[2:] - expected).sum(axis=1))

    def chroma(self) -> np.ndarray:
        """From bins 1.3 Hz apart, which is the paper's constant-Q transform at its finest."""
        rate_hz = CODEC_HZ // 4
        low = soxr.resample(self.samples, CODEC_HZ, rate_hz)[1024:]  # to the middle of a time bin
        _, spectra = _stft(low, np.hanning(8192), 2048, rate_hz)
        return np.abs(spectra) @ _chroma_matrix(spectra.shape[1], rate_hz / 8192, 0)

    def mfccs(self) -> Series:
        times_s, spectra = _stft(self.samples, np.hamming(1024), 1024, CODEC_HZ)
        return Series(times_s, _cepstra(np.abs(spectra[:, :-1]) @ _mel_matrix(512, 0)))


@dataclass(frozen=True)
class FromFrames:
    """From the coefficients of an MP3 or an AAC file."""

    times_s: np.ndarray
    magnitudes: np.ndarray  # shaped (frames, lines), with short windows interleaved
    sequences: np.ndarray  # 0 is a long symmetric window, and 2 is short ones

    @classmethod
    def read(cls, path: Path) -> "FromFrames":
        batches, delay = read_spectra(path)
        lines, windows = (np.concatenate(part)[:, 0] for part in zip(*batches, strict=True))
        is_mp3 = lines.shape[1] == 576
        centres = (np.arange(len(lines)) + 1) * lines.shape[1] + 240 * is_mp3  # for its polyphase
        return cls((centres - delay) / CODEC_HZ, np.abs(lines), windows if is_mp3 else windows >> 2)

    def onsets(self) -> Series:
        """(1) to (3)."""
        flux = np.sqrt(np.abs(np.diff(np.square(self.magnitudes), axis=0))).sum(axis=1)
        return Series(self.times_s[1:], flux)

    def chroma(self) -> np.ndarray:
        kept, lines = (self.sequences != 2) & (self.times_s >= 0), self.magnitudes.shape[1]
        frames = self.magnitudes[kept] @ _chroma_matrix(lines, CODEC_HZ / 2 / lines, 0.5)
        chroma = np.zeros((int(self.times_s[-1] / CHROMA_S) + 1, _CHROMA_BINS))
        np.add.at(chroma, (self.times_s[kept] / CHROMA_S).astype(int), frames)
        return chroma

    def mfccs(self) -> Series:
        kept = self.sequences == 0
        mels = self.magnitudes[kept] @ _mel_matrix(self.magnitudes.shape[1], 0.5)
        return Series(self.times_s[kept], _cepstra(mels))


@dataclass(frozen=True)
class FromAtoms:
    """From the coefficients of an 8xMDCT stream."""

    atoms: Atoms

    def onsets(self) -> Series:
        """(4): the two shortest windows, in bins of 512 samples."""
        short, count = self.atoms.where(self.atoms.scales < 2), self.atoms.length // 512
        sums = np.bincount(short.windows * SIZES[short.scales] // 512, np.abs(short.values), count)
        return Series((np.arange(count) + 0.5) * 512 / CODEC_HZ, sums)

    def chroma(self) -> np.ndarray:
        """(5) and (6), from the two longest windows."""
        long = self.atoms.where(self.atoms.scales >= 6)
        bins, is_in_range = _chroma_bins(long.frequencies_hz())
        cells = (long.times_s() / CHROMA_S).astype(int) * _CHROMA_BINS + bins
        size = long.length // FRAME * _CHROMA_BINS
        return np.bincount(cells, np.abs(long.values) * is_in_range, size).reshape(-1, _CHROMA_BINS)

    def mfccs(self) -> Series:
        """(12) to (14): a cepstrum over both frequency and scale."""
        atoms, frames = self.atoms, self.atoms.length // FRAME
        rows = atoms.windows * SIZES[atoms.scales] // FRAME * len(SIZES) + atoms.scales
        share, below = np.modf(_mel_places(atoms.frequencies_hz()).clip(0, _MELS + 1))
        cells, shape = rows * (_MELS + 3) + below.astype(int), (frames, len(SIZES), _MELS + 3)
        mels = sum(
            np.bincount(cells + step, np.abs(atoms.values) * weights, np.prod(shape))
            for step, weights in enumerate((1 - share, share))
        ).reshape(shape)[:, :, 1 : _MELS + 1]
        cepstra = scipy.fft.dct(_cepstra(mels), axis=1, norm="ortho")
        kept = [cepstra[:, order, :count] for order, count in enumerate(_MFCCS_BY_SCALE)]
        return Series((np.arange(frames) + 0.5) * CHROMA_S, np.hstack(kept))


def _stft(samples: np.ndarray, window: np.ndarray, hop: int, rate_hz: int) -> Series:
    frames = sliding_window_view(np.pad(samples, len(window) // 2), len(window))[::hop]
    spectra = scipy.fft.rfft(frames * window.astype(np.float32))
    return Series(np.arange(len(frames)) * hop / rate_hz, spectra)


def _chroma_bins(hz: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    steps = np.rint(_CHROMA_BINS * np.log2(np.maximum(hz, 1) / _LOWEST_HZ)).astype(int)
    return steps % _CHROMA_BINS, (hz >= _LOWEST_HZ) & (hz <= _HIGHEST_HZ)


@cache
def _chroma_matrix(lines: int, spacing_hz: float, offset: float) -> np.ndarray:
    bins, is_in_range = _chroma_bins((np.arange(lines) + offset) * spacing_hz)
    return np.eye(_CHROMA_BINS, dtype=np.float32)[bins] * is_in_range[:, None]


def _mel_places(hz: np.ndarray) -> np.ndarray:
    """(8), counted in filters: they peak at 1 to _MELS, and span 20 Hz to 16 kHz."""
    low, high = np.log1p(np.array([20, 16_000]) / 700)
    return (np.log1p(hz / 700) - low) / (high - low) * (_MELS + 1)


@cache
def _mel_matrix(lines: int, offset: float) -> np.ndarray:
    places = _mel_places((np.arange(lines) + offset) / lines * CODEC_HZ / 2)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(1, _MELS + 1)), 0).astype(np.float32)


def _cepstra(mels: np.ndarray) -> np.ndarray:
    return scipy.fft.dct(np.log10(mels + _EPSILON), norm="ortho")[..., :_MFCCS]
