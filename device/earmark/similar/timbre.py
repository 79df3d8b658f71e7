"""Reduces a stream of audio to one Gaussian for each view of its timbre."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import mclt
from earmark.similar.features import FRAME_LENGTH, SPACE_SIZES, timbre_features
from earmark.units import RATE_HZ, Samples

Doubles = NDArray[np.float64]

TIMBRE_VERSION = 1  # goes up whenever the same audio would give another model
SHORTEST_S = 2

_FEATURES = sum(SPACE_SIZES)
_BATCH = 128  # frames, which then stay in the processor's cache
_SILENCE = 1e-6
_GATE = 10 ** (-45 / 20)  # below the loudest frame so far: fades and gaps are not timbre
_LEAST_VARIANCE = 0.02  # keeps a steady tone from being infinitely far from everything


class Timbre:
    """Gathers the moments of the timbre features. It keeps less than one frame of audio."""

    def __init__(self) -> None:
        self._framer = Framer(length=FRAME_LENGTH, hop=FRAME_LENGTH)
        self._last = np.zeros((1, FRAME_LENGTH // 2), np.float32)
        self._loudest = 0.0
        # The sum of x xᵀ, where x is a frame's features and then a one. Stretches of audio add up.
        self.moments: Doubles = np.zeros((_FEATURES + 1, _FEATURES + 1))

    def push(self, samples: Samples) -> None:
        frames = self._framer.push(samples)
        for start in range(0, len(frames), _BATCH):
            spectra = np.concatenate([self._last, np.abs(mclt(frames[start : start + _BATCH]))])
            now, before, self._last = spectra[1:], spectra[:-1], spectra[-1:].copy()
            level = now.mean(axis=1)
            loudest = np.maximum(np.maximum.accumulate(level), self._loudest)
            self._loudest = loudest[-1]
            heard = level > np.maximum(_GATE * loudest, _SILENCE)
            rows = np.ones((np.count_nonzero(heard), _FEATURES + 1))
            rows[:, :-1] = timbre_features(now[heard], before[heard])
            self.moments += rows.T @ rows

    def finish(self) -> bytes | None:
        """The model, or None if there was too little sound to make one."""
        return moments_to_model(self.moments)


def moments_to_model(moments: Doubles) -> bytes | None:
    """Each space's mean and then its covariance's upper triangle, as little-endian float32."""
    count = moments[-1, -1]
    if count < SHORTEST_S * RATE_HZ // FRAME_LENGTH or not np.isfinite(moments).all():
        return None
    mean = moments[-1, :-1] / count
    covariance = moments[:-1, :-1] / count - np.outer(mean, mean)
    covariance += _LEAST_VARIANCE * np.eye(_FEATURES)
    mean[0] = 0  # how the level varies is timbre; the level itself is only gain
    parts = []
    for size, stop in zip(SPACE_SIZES, np.cumsum(SPACE_SIZES), strict=True):
        space = slice(stop - size, stop)
        parts += [mean[space], covariance[space, space][np.triu_indices(size)]]
    return np.concatenate(parts).astype("<f4").tobytes()


def model_to_gaussians(model: bytes) -> Iterator[tuple[Doubles, Doubles]]:
    """The mean and covariance in each space."""
    numbers = np.frombuffer(model, "<f4").astype(np.float64)
    for size in SPACE_SIZES:
        mean, triangle, numbers = np.split(numbers, [size, size + size * (size + 1) // 2])
        covariance = np.empty((size, size))
        upper = np.triu_indices(size)
        covariance[upper] = covariance.T[upper] = triangle
        yield mean, covariance
