"""Heard fingerprints, with all that is worked out once for each step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, Series
from earmark.units import Floats, Ints

NEIGHBOURS = 32
_POOLED_STEPS, _SKIMMED_STEPS = 2, 4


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


def look_up(
    find: Callable[[Floats, int], tuple[Ints, Floats]], heard: Heard, *, skim: bool = False
) -> Neighbours:
    """Ask `find`, such as `Library.neighbours`, once for each run of steps in `pooled`."""
    vectors, runs = pooled(heard, skim=skim)
    rows, cosines = find(vectors, NEIGHBOURS)
    return Neighbours(rows[runs], cosines[runs])


def pooled(heard: Heard, *, skim: bool = False) -> tuple[Floats, Ints]:
    """The mean direction of each run of steps, and the run that each step is in.

    Successive steps are so alike that two can share their neighbours, or four when skimming.
    """
    length = _SKIMMED_STEPS if skim else _POOLED_STEPS
    sums = np.add.reduceat(heard.vectors, np.arange(0, len(heard), length))
    lengths = np.linalg.norm(sums, axis=1, keepdims=True).clip(min=1e-6)
    return sums / lengths, np.arange(len(heard)) // length
