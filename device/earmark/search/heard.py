"""Heard fingerprints, with all that is worked out once for each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, Series
from earmark.search.library import Library
from earmark.units import Floats, Ints

CANDIDATES = 16  # the most alignments that one vote puts forward


class Effort(NamedTuple):
    """How hard a search looks."""

    pooled_steps: int = 2  # successive steps are so alike that they can share their neighbours
    neighbours: int = 32
    reach: float = 1.0  # as `Library.neighbours` has it
    leaders: int = 3  # the candidates that are checked before a window may be given up


USUAL = Effort()
SKIMMING = Effort(pooled_steps=4, reach=1 / 3)
THOROUGH = Effort(neighbours=128, leaders=CANDIDATES)  # a faint track is seldom among the nearest


@dataclass(frozen=True)
class Heard(Fingerprints):
    chance: Floats  # (steps,): the log-likelihood of music at large

    def log_ratios(self, cosines: Floats, steps: Ints) -> Floats:
        """How much likelier than chance each of `steps` is, given a row at that cosine to it."""
        return self.trust[steps] * cosines - self.chance[steps]

    def mean_clarity(self) -> float:
        return float(self.trust @ self.clarity / max(self.trust.sum(), 1e-6))

    def steady_part(self) -> Floats:
        """The mean vector: what a room, a crowd or a drone adds to every step alike."""
        return self.trust @ self.vectors / max(self.trust.sum(), np.float32(1e-6))


@dataclass(frozen=True)
class Neighbours(Series):
    """The library's answer to `neighbours` for some steps; both are shaped (steps, count)."""

    rows: Ints
    cosines: Floats


def weigh(fingerprints: Fingerprints, cohort: Floats, trust_scale: float) -> Heard:
    """Set each fingerprint against the cohort: one that resembles everything says little."""
    trust = fingerprints.trust * np.float32(trust_scale)
    scores = (fingerprints.vectors * trust[:, None]) @ cohort.T
    top = scores.max(axis=1)
    scores -= top[:, None]
    chance = top + np.log(np.exp(scores, out=scores).mean(axis=1))
    return Heard(fingerprints.vectors, trust, fingerprints.clarity, chance)


def look_up(library: Library, windows: Sequence[Fingerprints], effort: Effort) -> list[Neighbours]:
    """Each window's neighbours. They are asked for together, which is quicker than in turn."""
    vectors, runs = zip(*(pooled(heard, effort) for heard in windows), strict=True)
    rows, cosines = library.neighbours(np.concatenate(vectors), effort.neighbours, effort.reach)
    firsts = accumulate(map(len, vectors), initial=0)
    asked = [first + each for first, each in zip(firsts, runs, strict=False)]
    return [Neighbours(rows[each], cosines[each]) for each in asked]


def pooled(heard: Fingerprints, effort: Effort) -> tuple[Floats, Ints]:
    """The mean direction of each run of steps, and the run that each step is in."""
    sums = np.add.reduceat(heard.vectors, np.arange(0, len(heard), effort.pooled_steps))
    lengths = np.linalg.norm(sums, axis=1, keepdims=True).clip(min=1e-6)
    return sums / lengths, np.arange(len(heard)) // effort.pooled_steps
