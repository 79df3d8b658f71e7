"""The few operations that the distortions are built from."""

from collections.abc import Callable, Sequence

import numpy as np
import soxr
from scipy import fft, ndimage

from earmark.units import RATE_HZ, Floats, Samples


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
