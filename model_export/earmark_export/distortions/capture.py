"""What turntables, phones and cheap inputs do to sound."""

import numpy as np
from scipy import fft, ndimage

from earmark.fingerprint.framer import Framer
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.distortions.shaping import equalise, ride_gain, rms, unit

_HOP = 128
_WINDOW = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP)).astype(np.float32)


def wow(samples: Samples, rng: np.random.Generator) -> Samples:
    """An off-centre record: the speed sways by up to 0.4%, once a turn."""
    now = np.arange(len(samples))
    turn = 2 * np.pi * rng.choice([33.3, 45]) / 60 / RATE_HZ
    sway = rng.uniform(0, 0.004) / turn * np.sin(turn * now + rng.uniform(0, 2 * np.pi))
    return np.interp(now + sway, now, samples).astype(np.float32)


def crackle(samples: Samples, rng: np.random.Generator) -> Samples:
    count = int(rng.uniform(3, 60) * len(samples) / RATE_HZ)
    worn = samples.copy()
    worn[rng.integers(len(samples), size=count)] += 2 * rms(samples) * rng.standard_t(2.5, count)
    return worn


def hum(samples: Samples, rng: np.random.Generator) -> Samples:
    """Mains hum and its buzzing harmonics."""
    period = rng.normal(size=round(RATE_HZ / rng.choice([50, 60]))).cumsum()
    buzz = np.resize((period - period.mean()) / period.std(), len(samples))
    return samples + (rng.uniform(0.05, 1) * rms(samples) * buzz).astype(np.float32)


def rumble(samples: Samples, rng: np.random.Generator) -> Samples:
    """Traffic, ventilation or a turntable's bearing."""
    corner_hz = rng.uniform(30, 150)
    noise = rng.standard_normal(len(samples), np.float32)
    noise = equalise(noise, [corner_hz, 2 * corner_hz, 8 * corner_hz], [0, -18, -60])
    return samples + rng.uniform(0.1, 1.5) * rms(samples) * unit(noise)


def low_cut(samples: Samples, rng: np.random.Generator) -> Samples:
    """A phone's steep filter against wind and handling, and the hiss that fills its place."""
    corner_hz = rng.uniform(80, 300)
    cut = equalise(samples, [corner_hz / 3, corner_hz], [rng.uniform(-60, -25), 0])
    return cut + 0.01 * rms(cut) * rng.standard_normal(len(cut), np.float32)


def automatic_gain(samples: Samples, rng: np.random.Generator) -> Samples:
    strength = rng.uniform(0.4, 1)
    window_s = rng.uniform(0.05, 0.6)
    return ride_gain(samples, lambda db: -strength * db.clip(min=-25), window_s=window_s)


def clipping(samples: Samples, rng: np.random.Generator) -> Samples:
    ceiling = rng.uniform(0.7, 3) * rms(samples)
    if rng.random() < 0.5:
        return samples.clip(-ceiling, ceiling)
    return ceiling * np.tanh(samples / ceiling)


def lossy_codec(samples: Samples, rng: np.random.Generator) -> Samples:
    """Quantise short spectra as coarsely as their own envelope masks, which leaves holes."""
    spectra = _analyse(samples)
    step = ndimage.uniform_filter1d(np.abs(spectra), 9, axis=1) * rng.uniform(0.5, 2) + 1e-9
    return _synthesise(np.round(spectra / step) * step)[: len(samples)]


def noise_suppression(samples: Samples, rng: np.random.Generator) -> Samples:
    """Subtract whatever is steady, as a phone does: it takes held notes for noise."""
    spectra = _analyse(samples)
    power = np.square(np.abs(spectra)) + 1e-12
    steady = ndimage.uniform_filter1d(power, 80, axis=0) * rng.uniform(0.2, 1.2)
    gain = np.maximum(1 - steady / power, rng.uniform(0.05, 0.4))
    return _synthesise(spectra * gain)[: len(samples)]


def _analyse(samples: Samples) -> np.ndarray:
    frames = Framer(length=2 * _HOP, hop=_HOP).push(np.pad(samples, (_HOP, 2 * _HOP)))
    return fft.rfft(frames * _WINDOW)


def _synthesise(spectra: np.ndarray) -> Floats:
    frames = fft.irfft(spectra) * _WINDOW
    return (frames[:-1, _HOP:] + frames[1:, :_HOP]).ravel().astype(np.float32)
