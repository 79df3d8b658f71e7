"""The last few seconds of a stream, fingerprinted at one speed."""

from collections import deque
from functools import partial

import numpy as np

from earmark.fingerprint.pipeline import Fingerprinter, Fingerprints
from earmark.search.heard import Heard, Neighbours
from earmark.search.matcher import Matcher, Verdict
from earmark.units import FRAME_HOP, FRAME_LENGTH, RATE_HZ, STEP_S, Floats

MEMORY_STEPS = 108  # ten seconds
_MEMORY_BLOCKS = 19  # seven seconds of power, to be heard again at another speed
_FRAME_S = FRAME_HOP / RATE_HZ


class Lane:
    """Works out each step once, however many windows it falls in.

    Neighbours are looked up only when a search asks, so following a play never touches the index.
    """

    def __init__(self, matcher: Matcher, *, start_s: float, speed: float) -> None:
        self.speed = speed
        self.end_s = start_s  # the stream time of the step after the newest
        self._matcher = matcher
        self._fingerprinter = Fingerprinter(matcher.library.model, speed=speed)
        nothing = np.empty((0, FRAME_LENGTH // 2), np.float32)
        self.heard: Heard = matcher.weigh(self._fingerprinter.push(nothing))
        self._blocks: deque[tuple[float, Floats]] = deque(maxlen=_MEMORY_BLOCKS)
        self._next_block_s = start_s
        self._neighbours: Neighbours | None = None
        self._unsearched = 0
        self._is_skimmed = False

    def power(self, blocks: int) -> Floats:
        """The frames of the newest `blocks`."""
        return np.concatenate([power for _, power in list(self._blocks)[-blocks:]])

    def start_s(self, steps: int = MEMORY_STEPS) -> float:
        """The stream time at which the newest `steps` begin."""
        return self.end_s - min(steps, len(self.heard)) * STEP_S

    def push(self, power: Floats) -> None:
        self._blocks.append((self._next_block_s, power))
        self._next_block_s += len(power) * _FRAME_S
        self._keep(self._fingerprinter.push(power))

    def finish(self) -> None:
        self._keep(self._fingerprinter.finish())

    def _keep(self, fingerprints: Fingerprints) -> None:
        fresh = self._matcher.weigh(fingerprints)
        self.heard = (self.heard + fresh)[-MEMORY_STEPS:]
        self.end_s += len(fresh) * STEP_S
        self._unsearched += len(fresh)

    def retuned(self, matcher: Matcher, speed: float) -> "Lane":
        """The same audio, heard again at another speed or by another library's model."""
        lane = Lane(matcher, start_s=self._blocks[0][0], speed=speed)
        for _, power in self._blocks:
            lane.push(power)
        return lane

    def search(self, steps: int, *, favoured: int | None, skim: bool) -> Verdict | None:
        """The verdict on the newest `steps`."""
        heard = self.heard[-steps:]
        neighbours = self._look_up(len(heard), skim)
        return self._matcher.judge(heard, neighbours, speed=self.speed, favoured=favoured)

    def _look_up(self, steps: int, skim: bool) -> Neighbours:
        known, find = self._neighbours, partial(self._matcher.neighbours, skim=skim)
        if known is None or self._unsearched >= steps or (self._is_skimmed and not skim):
            known = find(self.heard[-steps:])
        elif self._unsearched:
            known += find(self.heard[-self._unsearched :])
        if len(known) < steps:
            known = find(self.heard[-steps : -len(known)]) + known
        self._neighbours, self._unsearched, self._is_skimmed = known[-MEMORY_STEPS:], 0, skim
        return known[-steps:]
