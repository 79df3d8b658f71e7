"""What turntables, phones and cheap inputs do to sound."""

import io
from functools import partial

import numpy as np
import soundfile
from scipy import ndimage, signal

from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import analyse, equalise, ride_gain, rms, synthesise, unit

_HOP = 128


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


def limiter(samples: Samples, rng: np.random.Generator) -> Samples:
    """A recorder's gain control: it ducks at once on a peak, and comes back slowly."""
    release = np.arange(len(samples)) / (rng.uniform(0.03, 0.5) * RATE_HZ)
    peaks = np.log(np.maximum(np.abs(unit(samples)), rng.uniform(0.3, 2)))
    held = np.maximum.accumulate(peaks + release) - release
    return samples * ndimage.uniform_filter1d(np.exp(-held), 32).astype(np.float32)


def clipping(samples: Samples, rng: np.random.Generator) -> Samples:
    ceiling = rng.uniform(0.7, 3) * rms(samples)
    if rng.random() < 0.5:
        return samples.clip(-ceiling, ceiling)
    return ceiling * np.tanh(samples / ceiling)


def lossy_codec(samples: Samples, rng: np.random.Generator) -> Samples:
    """Quantise short spectra as coarsely as their own envelope masks, which leaves holes."""
    spectra = analyse(samples, hop=_HOP)
    step = ndimage.uniform_filter1d(np.abs(spectra), 9, axis=1) * rng.uniform(0.5, 2) + 1e-9
    return synthesise(np.round(spectra / step) * step)[: len(samples)]


def real_codec(samples: Samples, rng: np.random.Generator) -> Samples:
    """Opus or MP3, at the low bit rates of calls and voice notes."""
    peak, file = np.abs(samples).max() + 1e-9, io.BytesIO()
    write = partial(soundfile.write, file, samples / (2 * peak))
    if rng.integers(2):
        write(
            RATE_HZ, format="MP3", bitrate_mode="AVERAGE", compression_level=rng.uniform(0.8, 0.99)
        )
    else:  # Opus has no 11,025 Hz. Told that the samples are at 12,000, it does them the same harm.
        write(12_000, "OPUS", format="OGG", compression_level=rng.uniform(0.96, 0.999))
    file.seek(0)
    return 2 * peak * soundfile.read(file, len(samples), dtype="float32", fill_value=0)[0]


def speech_enhancer(samples: Samples, rng: np.random.Generator) -> Samples:
    """A call's Wiener filter: it keeps only what rises above each frequency's recent floor."""
    spectra = analyse(samples, hop=_HOP)
    power = signal.lfilter([0.4], [1, -0.6], np.square(np.abs(spectra)), axis=0) + 1e-12
    smooth = ndimage.uniform_filter(power, (8, 3))
    floor = ndimage.minimum_filter1d(smooth, int(rng.integers(40, 130)), axis=0).clip(min=0)
    gain = np.maximum(power / (power + rng.uniform(2, 10) * floor), rng.uniform(0.1, 0.5))
    return synthesise(spectra * np.square(gain))[: len(samples)]


def noise_suppression(samples: Samples, rng: np.random.Generator) -> Samples:
    """Subtract whatever is steady, as a phone does: it takes held notes for noise."""
    spectra = analyse(samples, hop=_HOP)
    power = np.square(np.abs(spectra)) + 1e-12
    steady = ndimage.uniform_filter1d(power, 80, axis=0) * rng.uniform(0.2, 1.2)
    gain = np.maximum(1 - steady / power, rng.uniform(0.05, 0.4))
    return synthesise(spectra * gain)[: len(samples)]
