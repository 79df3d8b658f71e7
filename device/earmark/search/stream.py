"""A stream of frames, heard at one pitch, whose newest steps can be judged at any time."""

from copy import copy
from functools import partial
from typing import Self

import numpy as np

from earmark.fingerprint.pipeline import Fingerprinter, Fingerprints
from earmark.search.calibration import SHORT_STEPS
from earmark.search.heard import USUAL, Effort, Heard, Neighbours
from earmark.search.matcher import Matcher, Verdict
from earmark.units import FRAME_LENGTH, Floats


class HeardStream:
    """Works out each step once, however many windows it falls in.

    Neighbours are looked up only when a window is judged, so the index rests until then.
    """

    def __init__(self, matcher: Matcher, *, pitch: float = 0.0, memory_steps: int = 0) -> None:
        self.pitch = pitch
        self.steps = 0  # how many it has ever heard
        self._matcher = matcher
        self._memory_steps = max(memory_steps, matcher.longest_steps)
        self._fingerprinter = Fingerprinter(matcher.library.model, pitch=pitch)
        nothing = np.empty((0, FRAME_LENGTH // 2), np.float32)
        self.heard: Heard = matcher.weigh(self._fingerprinter.push(nothing))
        self._neighbours: dict[Effort, tuple[Neighbours, int]] = {}  # and the step they end at

    def push(self, power: Floats) -> None:
        self._keep(self._fingerprinter.push(power))

    def finish(self) -> None:
        self._keep(self._fingerprinter.finish())

    def finished(self) -> Self:
        """A copy to judge, as if the sound ended now: the model's delay hides its newest steps."""
        stream = copy(self)
        stream._neighbours = dict(self._neighbours)
        stream.finish()
        return stream

    def judge(
        self,
        steps: int,
        *,
        tempo: float | None = None,
        favoured: int | None = None,
        expected: bool = False,
        effort: Effort = USUAL,
    ) -> Verdict | None:
        """`Matcher.judge`, on the newest `steps`."""
        heard = self.heard[-steps:]
        neighbours = self._look_up(len(heard), effort)
        return self._matcher.judge(
            heard,
            neighbours,
            pitch=self.pitch,
            tempo=tempo,
            favoured=favoured,
            expected=expected,
            leaders=effort.leaders,
        )

    def _keep(self, fingerprints: Fingerprints) -> None:
        self.heard = (self.heard + self._matcher.weigh(fingerprints))[-self._memory_steps :]
        self.steps += len(fingerprints)

    def _look_up(self, steps: int, effort: Effort) -> Neighbours:
        find = partial(self._matcher.neighbours, effort=effort)
        known, until = self._neighbours.get(effort, (None, 0))
        gap = self.steps - until
        # A short gap is worth filling, to keep what the long windows will need.
        if known is None or gap >= max(steps, SHORT_STEPS):
            known = find(self.heard[-steps:])
        elif gap:
            known += find(self.heard[-gap:])
        if len(known) < steps:
            known = find(self.heard[-steps : -len(known)]) + known
        self._neighbours[effort] = known[-self._matcher.longest_steps :], self.steps
        return known[-steps:]
