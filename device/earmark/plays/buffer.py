"""The last minutes of a stream as fingerprints, and its last seconds as frames, in stream time."""

from collections import deque
from math import inf
from typing import NamedTuple

import numpy as np

from earmark.search.matcher import Matcher
from earmark.search.stream import HeardStream
from earmark.units import STEP_S, Floats

_MEMORY_STEPS = 1292  # two minutes, so that a play announced late is dated from its beginning
_MEMORY_BLOCKS = 24  # nine seconds, to be heard again at another pitch


class Block(NamedTuple):
    start_s: float
    power: Floats


class FingerprintBuffer(HeardStream):
    def __init__(self, matcher: Matcher, *, start_s: float, pitch: float) -> None:
        super().__init__(matcher, pitch=pitch, memory_steps=_MEMORY_STEPS)
        self._first_s = start_s
        self._blocks: deque[Block] = deque(maxlen=_MEMORY_BLOCKS)

    @property
    def end_s(self) -> float:
        """The stream time of the step after the newest."""
        return self._first_s + self.steps * STEP_S

    def start_s(self, steps: int = _MEMORY_STEPS) -> float:
        """The stream time at which the newest `steps` begin."""
        return self.end_s - min(steps, len(self.heard)) * STEP_S

    def power(self, blocks: int, *, since_s: float = -inf) -> Floats:
        """The frames of the newest `blocks`, but for those that began before `since_s`."""
        newest = list(self._blocks)[-blocks:]
        return np.concatenate([power for start_s, power in newest if start_s >= since_s])

    def hear(self, block: Block) -> None:
        self._blocks.append(block)
        self.push(block.power)

    def heard_again(self, matcher: Matcher, pitch: float) -> "FingerprintBuffer":
        """The last seconds alone, as another library's model hears them."""
        buffer = FingerprintBuffer(matcher, start_s=self._blocks[0].start_s, pitch=pitch)
        buffer._blocks += self._blocks
        buffer.push(self.power(_MEMORY_BLOCKS))
        return buffer

    def retuned(self, pitch: float) -> "FingerprintBuffer":
        """The last seconds at another pitch, after the older ones as they were."""
        buffer = self.heard_again(self._matcher, pitch)
        buffer.heard = self.heard[: max(0, len(self.heard) - len(buffer.heard))] + buffer.heard
        return buffer
