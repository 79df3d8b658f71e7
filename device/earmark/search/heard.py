"""Heard fingerprints, with all that is worked out once for each step."""

from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, Series
from earmark.units import Floats, Ints

NEIGHBOURS = 32


@dataclass(frozen=True)
class Heard(Fingerprints):
    chance: Floats  # (steps,): the log-likelihood of music at large

    def log_ratios(self, cosines: Floats, steps: Ints) -> Floats:
        """How much likelier than chance each of `steps` is, given a row at that cosine to it."""
        return self.trust[steps] * cosines - self.chance[steps]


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
