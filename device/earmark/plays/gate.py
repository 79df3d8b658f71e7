"""Cheap tests of what kind of sound there is, which spare the model and the search."""

from collections import deque

import numpy as np

from earmark.describe.music import DOUBTFUL, is_music, music_scores
from earmark.describe.passages import PASSAGE_S, Passages
from earmark.units import Floats, Samples

_SILENT_POWER = 1e-9  # -90 dB of full scale, just above the dither of 16 bits
_SILENT_BLOCKS = 4  # by then the last sound has passed through the model
_BINS = slice(8, 904)  # 43 Hz to 4.9 kHz
_FLOOR_BLOCKS = 24
# How far a band of so many bins must rise above its mean. Gaussian noise does that about once in
# an hour, and one note does it although the noise is 20 dB louder in all.
_RISES = {2: 4.6, 8: 2.3, 64: 1.4}
_HANGOVER_BLOCKS = 22  # eight seconds, for a held chord


class NoiseGate:
    """Closes on silence, and on sound as steady as hiss and hum, whatever its level.

    Faint music cannot be told from the crowd above it, so any sound that changes gets through.
    """

    def __init__(self) -> None:
        self._silent_blocks = _SILENT_BLOCKS
        self._steady_blocks = 0
        self._blocks = 0
        self._floor = np.zeros(_BINS.stop - _BINS.start, np.float32)
        self._ratios = np.ones_like(self._floor)

    def is_silent(self, block: Samples) -> bool:
        """Take the next block. If this is false, `is_steady` is to be asked next."""
        is_quiet = block @ block < _SILENT_POWER * len(block)
        self._silent_blocks = self._silent_blocks + 1 if is_quiet else 0
        if self._silent_blocks > _SILENT_BLOCKS:
            self._blocks = self._steady_blocks = 0
        return self._silent_blocks > _SILENT_BLOCKS

    def is_steady(self, power: Floats) -> bool:
        """Take that block's frames of power."""
        spectrum = power[:, _BINS].mean(axis=0) + np.float32(_SILENT_POWER / 100)
        ratios = spectrum / (self._floor if self._blocks else spectrum)
        recent, self._ratios = (ratios + self._ratios) / 2, ratios
        self._blocks += 1
        self._floor += (spectrum - self._floor) / min(self._blocks, _FLOOR_BLOCKS)
        has_risen = any(
            recent.reshape(-1, bins).sum(axis=1).max() > rise * bins
            for bins, rise in _RISES.items()
        )
        self._steady_blocks = 0 if has_risen else self._steady_blocks + 1
        return self._steady_blocks > _HANGOVER_BLOCKS


class MusicDetector:
    """Tells audible music from talk and noise, five to ten seconds late."""

    def __init__(self) -> None:
        self.is_music: bool | None = None  # None until it has heard enough
        self._passages = Passages()
        self._scores: deque[float] = deque(maxlen=2)

    def push(self, samples: Samples) -> float:
        """Return how many more seconds are now known to have been music."""
        music_s = 0.0
        for passage in self._passages.push(samples):
            self._scores.append(float(np.nan_to_num(music_scores([passage])[0], nan=-4)))
            # It takes more to begin than to go on, so that a quiet passage changes nothing.
            goes_on = bool(self.is_music) and max(self._scores) > DOUBTFUL
            self.is_music = goes_on or is_music(np.array(self._scores, np.float32))
            music_s += PASSAGE_S * (self._scores[-1] > 0)
        return music_s
