"""A coarse spectrogram by which two copies of a recording are compared.

Fingerprints would not do: they are trained to ignore a voice over the music, which is just what
tells a song from its instrumental. A sketch is in decibels, and owes nothing to any model.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from earmark.units import FRAME_HOP, FRAME_LENGTH, RATE_HZ, Floats

# Catalogues store sketches: these numbers are part of their format.
BANDS = 32
SLICE_S = 2 * FRAME_HOP / RATE_HZ
PROFILE_SIZE = 128
_LOWEST_HZ, _HIGHEST_HZ = 160.0, 4500.0
_LEVEL_STEP_DB = 0.375
_EDGE_DB = 40.0  # a lead-in or tail this far below the loud passages is no part of the recording
_SILENCE = 1e-30


@dataclass(frozen=True)
class Sketch:
    levels: bytes  # uint8, (slices, BANDS): steps below the loudest cell, without the quiet ends
    profile: bytes  # int8, (PROFILE_SIZE,): the fine detail of the mean spectrum


class Sketcher:
    """Turns frames of MCLT power into a sketch."""

    def __init__(self) -> None:
        self._bands = [np.zeros((2, BANDS), np.float32)]
        self._total = np.zeros(FRAME_LENGTH // 2)

    def push(self, power: Floats) -> None:
        self._bands.append(power @ _filters(BANDS))
        self._total += power.sum(axis=0)

    def finish(self) -> Sketch:
        frames = np.concatenate([*self._bands, self._bands[0]])
        # Smoothed before it is thinned, so that it can be read between its slices.
        power = (frames[:-2:2] + 2 * frames[1:-1:2] + frames[2::2]) + _SILENCE
        loudness = power.sum(axis=1)
        typical = np.square(loudness, dtype=np.float64).sum() / loudness.sum()  # silence adds none
        audible = np.flatnonzero(loudness >= typical * 10 ** (-_EDGE_DB / 10))
        decibels = 10 * np.log10(power[audible[0] : audible[-1] + 1])
        steps = np.rint((decibels.max() - decibels) / _LEVEL_STEP_DB).clip(0, 255)
        return Sketch(steps.astype(np.uint8).tobytes(), self._profile())

    def _profile(self) -> bytes:
        pooled = self._total @ _filters(PROFILE_SIZE + 2)
        detail = np.diff(np.log(pooled + pooled.mean() * 1e-4 + _SILENCE), 2)
        return np.rint(detail * 127 / max(np.abs(detail).max(), 1e-9)).astype(np.int8).tobytes()


def levels_to_decibels(levels: bytes) -> Floats:
    """Shaped (slices, BANDS), with the loudest cell at 0."""
    return np.frombuffer(levels, np.uint8).reshape(-1, BANDS) * np.float32(-_LEVEL_STEP_DB)


@cache
def _filters(count: int) -> Floats:
    """Log-spaced triangles, shaped (bins, count)."""
    centres = np.geomspace(_LOWEST_HZ, _HIGHEST_HZ, count) * FRAME_LENGTH / RATE_HZ
    distance = np.abs(np.arange(FRAME_LENGTH // 2)[:, None] + 0.5 - centres)
    return np.maximum(1 - distance / np.maximum(np.gradient(centres), 1), 0).astype(np.float32)
