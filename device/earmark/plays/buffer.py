"""The last minutes of a stream, as fingerprints."""

from collections import deque
from functools import partial
from typing import NamedTuple

import numpy as np

from earmark.fingerprint.pipeline import Fingerprinter, Fingerprints
from earmark.search.heard import Heard, Neighbours
from earmark.search.matcher import Matcher, Verdict
from earmark.units import FRAME_LENGTH, STEP_S, Floats

MEMORY_STEPS = 1292  # two minutes, so that a play announced late is dated from its beginning
SEARCHED_STEPS = 108
_MEMORY_BLOCKS = 19  # seven seconds of power, to be heard again at another pitch


class Block(NamedTuple):
    start_s: float
    power: Floats


class FingerprintBuffer:
    """Works out each step once, however many windows it falls in.

    Neighbours are looked up only when a search asks, so following a play never touches the index.
    """

    def __init__(self, matcher: Matcher, *, start_s: float, pitch: float) -> None:
        self.pitch = pitch
        self.end_s = start_s  # the stream time of the step after the newest
        self._matcher = matcher
        self._fingerprinter = Fingerprinter(matcher.library.model, pitch=pitch)
        nothing = np.empty((0, FRAME_LENGTH // 2), np.float32)
        self.heard: Heard = matcher.weigh(self._fingerprinter.push(nothing))
        self._blocks: deque[Block] = deque(maxlen=_MEMORY_BLOCKS)
        self._neighbours: Neighbours | None = None
        self._unsearched = 0
        self._is_skimmed = False

    def power(self, blocks: int) -> Floats:
        """The frames of the newest `blocks`."""
        return np.concatenate([power for _, power in list(self._blocks)[-blocks:]])

    def start_s(self, steps: int = MEMORY_STEPS) -> float:
        """The stream time at which the newest `steps` begin."""
        return self.end_s - min(steps, len(self.heard)) * STEP_S

    def push(self, block: Block) -> None:
        self._blocks.append(block)
        self._keep(self._fingerprinter.push(block.power))

    def finish(self) -> None:
        self._keep(self._fingerprinter.finish())

    def _keep(self, fingerprints: Fingerprints) -> None:
        fresh = self._matcher.weigh(fingerprints)
        self.heard = (self.heard + fresh)[-MEMORY_STEPS:]
        self.end_s += len(fresh) * STEP_S
        self._unsearched += len(fresh)

    def heard_by(self, matcher: Matcher, pitch: float | None = None) -> "FingerprintBuffer":
        """The last few seconds again, by another library's model."""
        pitch = self.pitch if pitch is None else pitch
        buffer = FingerprintBuffer(matcher, start_s=self._blocks[0].start_s, pitch=pitch)
        for block in self._blocks:
            buffer.push(block)
        return buffer

    def retuned(self, pitch: float) -> "FingerprintBuffer":
        """The last few seconds again at another pitch, after the older ones as they were."""
        buffer = self.heard_by(self._matcher, pitch)
        buffer.heard = self.heard[: max(0, len(self.heard) - len(buffer.heard))] + buffer.heard
        return buffer

    def search(self, steps: int, *, favoured: int | None, skim: bool) -> Verdict | None:
        """The verdict on the newest `steps`."""
        heard = self.heard[-steps:]
        neighbours = self._look_up(len(heard), skim)
        return self._matcher.judge(heard, neighbours, pitch=self.pitch, favoured=favoured)

    def _look_up(self, steps: int, skim: bool) -> Neighbours:
        known, find = self._neighbours, partial(self._matcher.neighbours, skim=skim)
        if known is None or self._unsearched >= steps or (self._is_skimmed and not skim):
            known = find(self.heard[-steps:])
        elif self._unsearched:
            known += find(self.heard[-self._unsearched :])
        if len(known) < steps:
            known = find(self.heard[-steps : -len(known)]) + known
        self._neighbours, self._unsearched, self._is_skimmed = known[-SEARCHED_STEPS:], 0, skim
        return known[-steps:]
