"""The few operations that the distortions are built from."""

from collections.abc import Callable, Sequence

import numpy as np
import soxr
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from earmark.units import RATE_HZ, Floats, Ints, Samples


def rms(samples: Samples) -> float:
    return float(np.sqrt(np.dot(samples, samples) / max(len(samples), 1))) + 1e-12


def unit(samples: Samples) -> Samples:
    """Scale to an RMS of one."""
    return (samples / rms(samples)).astype(np.float32, copy=False)


def db_to_gain(level_db: float) -> float:
    return float(10 ** (level_db / 20))


def change_speed(samples: Samples, speed: float) -> Samples:
    """Play faster or slower, as a turntable would: the pitch moves too."""
    return samples if speed == 1 else soxr.resample(samples, RATE_HZ * speed, RATE_HZ, "LQ")


def change_tempo(samples: Samples, tempo: float, rng: np.random.Generator) -> Samples:
    """Play faster or slower at the same pitch, by either of the methods that key locks use."""
    is_vocoder = rng.random() < 0.5
    hop = int(rng.choice([256, 512] if is_vocoder else [192, 256, 384]))
    length = int(len(samples) / tempo)
    padded = np.pad(samples, (2 * hop, 6 * hop))
    frames = sliding_window_view(padded, 2 * hop)
    starts = hop + np.rint(np.arange(length // hop + 2) * hop * tempo).astype(int)
    if is_vocoder:
        return synthesise(_phase_vocoder(frames, starts))[:length]
    for index in range(1, len(starts)):  # WSOLA: take the frame nearby that best carries on
        first = starts[index] - hop // 2
        nearby = padded[first : first + 3 * hop]
        starts[index] = first + np.correlate(nearby, frames[starts[index - 1] + hop]).argmax()
    return _overlap_add(frames[starts] * np.square(_window(2 * hop)))[:length]


def _phase_vocoder(frames: Floats, starts: Ints) -> np.ndarray:
    """The spectra at `starts`, each turned to carry on from the last. Bins turn with their peak."""
    hop = frames.shape[1] // 2
    spectra, carried_on = (fft.rfft(frames[at] * _window(2 * hop)) for at in (starts, starts + hop))
    slips = np.angle(carried_on[:-1] * spectra[1:].conj())
    nearby = sliding_window_view(np.pad(np.abs(spectra), ((0, 0), (2, 2))), 5, axis=1)
    peaks = (np.arange(hop + 1) + nearby.argmax(axis=2) - 2).clip(0, hop)
    turns = np.zeros(spectra.shape, np.float32)
    for index, slip in enumerate(slips, 1):
        turns[index] = (turns[index - 1] + slip)[peaks[index]]
    return spectra * np.exp(1j * turns)


def analyse(samples: Samples, *, hop: int) -> np.ndarray:
    """Short spectra, shaped (frames, hop + 1), which `synthesise` turns back into the samples."""
    frames = sliding_window_view(np.pad(samples, (hop, 2 * hop)), 2 * hop)[::hop]
    return fft.rfft(frames * _window(2 * hop))


def synthesise(spectra: np.ndarray) -> Samples:
    frames = fft.irfft(spectra)
    return _overlap_add(frames * _window(frames.shape[1]))


def _window(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length).astype(np.float32)


def _overlap_add(frames: Floats) -> Samples:
    first_halves, second_halves = np.split(frames, 2, axis=1)
    return (second_halves[:-1] + first_halves[1:]).ravel().astype(np.float32)


def equalise(samples: Samples, corners_hz: Sequence[float], gains_db: Sequence[float]) -> Samples:
    """Filter, with no phase shift, by a curve that joins the corners in straight lines."""
    size = fft.next_fast_len(len(samples) + 512, real=True)
    curve_db = np.interp(fft.rfftfreq(size, 1 / RATE_HZ), corners_hz, gains_db).astype(np.float32)
    spectrum = fft.rfft(samples, size) * np.exp(curve_db * np.float32(np.log(10) / 20))
    return fft.irfft(spectrum, size)[: len(samples)]


def random_equaliser(samples: Samples, rng: np.random.Generator, *, depth_db: float) -> Samples:
    corners_hz = np.geomspace(45, RATE_HZ / 2, rng.integers(3, 16))
    return equalise(samples, corners_hz.tolist(), rng.normal(0, depth_db, len(corners_hz)).tolist())


def ride_gain(samples: Samples, gain_db: Callable[[Floats], Floats], *, window_s: float) -> Samples:
    """Apply a gain that depends on the running level, in dB relative to the whole's RMS."""
    power = ndimage.uniform_filter1d(np.square(unit(samples)), int(window_s * RATE_HZ))
    level_db = 10 * np.log10(np.maximum(power, 1e-8))
    return samples * np.exp(gain_db(level_db) * np.float32(np.log(10) / 20))
