"""Synthetic instruments for generated tunes, each with a timbre drawn at random."""

from functools import cache

import numpy as np

from earmark.units import Samples

_HARMONICS = np.arange(1, 11, dtype=np.float32)[:, None]
_HIGHEST_HZ = 5_000  # below half of any rate in use, so a tune is the same at all of them
_RELEASE_S = 0.04

# Each drum's band in hertz, its decay in seconds, and its loudness.
_DRUMS = {
    "kick": (50, 220, 0.05, 0.8),
    "snare": (180, 4_000, 0.04, 0.5),
    "hat": (2_500, _HIGHEST_HZ, 0.015, 0.3),
}


class Instrument:
    """A stack of harmonics, of which the higher die away sooner."""

    def __init__(self, rng: np.random.Generator, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        levels = rng.uniform(0.25, 1, _HARMONICS.shape) / _HARMONICS ** rng.uniform(0.5, 1.2)
        self._levels = (levels / np.linalg.norm(levels)).astype(np.float32).ravel()
        self._attack_s = rng.uniform(0.004, 0.025)
        self._decays_per_s = rng.uniform(1, 4) * np.sqrt(_HARMONICS)
        self.play = cache(self._play)

    def _play(self, pitch_hz: float, seconds: float) -> Samples:
        time_s = np.arange(int((seconds + _RELEASE_S) * self._rate_hz), dtype=np.float32)
        time_s /= self._rate_hz
        count = int(min(_HIGHEST_HZ, self._rate_hz / 2) // pitch_hz)
        partials = np.sin(np.float32(2 * np.pi * pitch_hz) * _HARMONICS[:count] * time_s)
        partials *= np.exp(-self._decays_per_s[:count] * time_s)
        gate = np.minimum(time_s / self._attack_s, (time_s[-1] - time_s) / _RELEASE_S)
        return self._levels[:count] @ partials * np.minimum(gate, 1)


class Drum:
    """A burst of many sines within one band."""

    def __init__(self, rng: np.random.Generator, rate_hz: int, name: str) -> None:
        low_hz, high_hz, decay_s, loudness = _DRUMS[name]
        time_s = np.arange(int(5 * decay_s * rate_hz), dtype=np.float32) / rate_hz
        pitches_hz, phases = rng.uniform((low_hz, 0), (high_hz, 1), (64, 2)).astype(np.float32).T
        cycles = (np.outer(pitches_hz, time_s) + phases[:, None])[pitches_hz < rate_hz / 2]
        noise = np.sin(2 * np.pi * cycles).sum(axis=0) / 32**0.5
        self.sound: Samples = (loudness * noise * np.exp(-time_s / decay_s)).astype(np.float32)
