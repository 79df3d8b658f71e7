"""Measures the input: how loud it is, and whether it is dead or clipping."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from earmark.units import RATE_HZ, Floats, Samples

FLOOR_DBFS = -120.0
_LEVEL_S = 1.0
_VERDICT_S = 5.0
_FULL_SCALE = 0.999
SILENT_DBFS = -110.0  # any real converter's own noise is louder
# Shares of samples at full scale. The gap between the two keeps the verdict from flapping.
_CLIPPING = 0.005
_CLEAN = 0.0005


class Level(NamedTuple):
    rms_dbfs: float  # of the last second
    peak_dbfs: float
    clipped: float  # the share of the last five seconds' samples
    clipping: bool
    silent: bool  # digitally, for all of those five seconds


class _Block(NamedTuple):
    end_s: float
    length_s: float
    power: float
    peak: float
    clipped: float


class LevelMeter:
    def __init__(self) -> None:
        self.level: Level | None = None  # replaced whole, so that any thread may read it
        self._blocks: deque[_Block] = deque()
        self._time_s = self._last_sound_s = 0.0

    def push(self, samples: Samples, frames: Floats) -> None:
        """Take conditioned samples, and the frames that they came from, which show clipping."""
        if not len(samples):
            return
        length_s = len(samples) / RATE_HZ
        self._time_s += length_s
        power = float(samples @ samples) / len(samples)
        if power_to_dbfs(power) > SILENT_DBFS:
            self._last_sound_s = self._time_s
        magnitudes = np.abs(frames)
        peak = float(np.fmax.reduce(magnitudes, axis=None, initial=0))
        clipped = float(np.mean(magnitudes >= _FULL_SCALE)) if peak >= _FULL_SCALE else 0.0
        self._blocks.append(_Block(self._time_s, length_s, power, peak, clipped))
        while self._blocks[0].end_s <= self._time_s - _VERDICT_S:
            self._blocks.popleft()
        self.level = self._summarise()

    def _summarise(self) -> Level:
        latest = [block for block in self._blocks if block.end_s > self._time_s - _LEVEL_S]
        energy = sum(block.power * block.length_s for block in latest)
        clipped = sum(block.clipped * block.length_s for block in self._blocks)
        clipped /= sum(block.length_s for block in self._blocks)
        return Level(
            rms_dbfs=power_to_dbfs(energy / sum(block.length_s for block in latest)),
            peak_dbfs=power_to_dbfs(min(max(block.peak for block in latest), 2.0**32) ** 2),
            clipped=round(clipped, 4),
            clipping=clipped > (_CLEAN if self.level and self.level.clipping else _CLIPPING),
            silent=self._time_s - self._last_sound_s >= _VERDICT_S,
        )


def power_to_dbfs(power: float) -> float:
    return round(max(10 * math.log10(power), FLOOR_DBFS), 1) if power > 0 else FLOOR_DBFS
