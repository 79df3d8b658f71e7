"""Rooms, loudspeakers, voices and noises made from nothing but random numbers."""

import numpy as np
from scipy import signal

from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import equalise, random_equaliser, unit


def room(rng: np.random.Generator) -> Samples:
    """An impulse response: the direct sound, early reflections, and a tail that dulls."""
    reverb_s = rng.uniform(0.2, 1.3)
    time_s = np.arange(int(reverb_s * RATE_HZ)) / RATE_HZ
    noise = rng.standard_normal(len(time_s), np.float32)
    lows = equalise(noise, [500, 2500], [0, -30])
    decay = np.exp(-6.9 * time_s / reverb_s)
    response = lows * decay + (noise - lows) * decay ** rng.uniform(1, 2.5)
    response[rng.integers(20, 500, 8)] += rng.normal(0, 4, 8)
    response /= np.linalg.norm(response)
    response[0] += 10 ** (rng.uniform(-12, 6) / 20)
    return response.astype(np.float32)


def loudspeaker(rng: np.random.Generator) -> Samples:
    """An impulse response with a few resonances, from a phone's to a hi-fi's."""
    band_hz = (30 * 20 ** rng.random(), rng.uniform(3000, 5400))
    filters = signal.butter(2, band_hz, "bandpass", fs=RATE_HZ, output="sos")
    response = signal.sosfilt(filters, signal.unit_impulse(1024))
    for _ in range(4):
        peak = signal.iirpeak(rng.uniform(300, 4500), rng.uniform(2, 10), fs=RATE_HZ)
        response += rng.uniform(-0.8, 2) * signal.lfilter(*peak, response)
    return response.astype(np.float32)


def voice(length: int, rng: np.random.Generator) -> Samples:
    """Something like talk: syllables of gliding pitch through formants, with hisses and pauses."""
    pitch_hz = rng.uniform(85, 260)
    speech = np.zeros(length + RATE_HZ)
    start = 0
    while start < length:
        count = int(rng.uniform(0.08, 0.35) * RATE_HZ)
        glide = np.interp(np.linspace(0, 2, count), [0, 1, 2], rng.normal(0, 0.1, 3))
        cycles = np.cumsum(pitch_hz * np.exp(rng.normal(0, 0.1) + glide)) / RATE_HZ
        sound = cycles % 1 - 0.5 + rng.normal(0, 0.03, count)
        if rng.random() < 0.2:
            sound = rng.normal(0, 0.2, count)
        for formant_hz in rng.uniform([300, 900, 2300], [850, 2300, 3600]):
            sound += 6 * signal.lfilter(*signal.iirpeak(formant_hz, 7, fs=RATE_HZ), sound)
        sound *= signal.windows.tukey(count, 0.6) * rng.lognormal(0, 0.5) / sound.std()
        speech[start : start + count] += sound
        start += int(0.85 * count + (rng.uniform(0.1, 0.7) * RATE_HZ if rng.random() < 0.15 else 0))
    return unit(speech[:length].astype(np.float32))


def noise(length: int, rng: np.random.Generator) -> Samples:
    """Coloured noise that swells and fades, and often the clatter of cups."""
    hiss = rng.standard_normal(length, np.float32)
    hiss = equalise(hiss, [100, 400, 1600, 5500], (rng.uniform(-11, 0) * np.arange(4)).tolist())
    swell = rng.lognormal(0, rng.uniform(0, 0.7), length // RATE_HZ * 2 + 2)
    sound = unit(hiss) * np.interp(np.linspace(0, len(swell) - 1, length), range(len(swell)), swell)
    time_s = np.arange(RATE_HZ // 3) / RATE_HZ
    for start in rng.integers(length, size=rng.choice([0, 1, 4]) * length // RATE_HZ):
        ring = np.sin(2 * np.pi * rng.uniform(600, 5000, (4, 1)) * time_s).sum(axis=0)
        knock = (ring + rng.normal(size=len(time_s))) * np.exp(-time_s / rng.uniform(0.005, 0.08))
        sound[start : start + len(knock)] += rng.lognormal(0.5, 0.7) * knock[: length - start]
    return unit(random_equaliser(sound.astype(np.float32), rng, depth_db=4))
