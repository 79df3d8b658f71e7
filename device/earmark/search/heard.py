"""Heard fingerprints, with all that is worked out once for each step."""

from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.embedder import Fingerprints
from earmark.units import Floats, Ints

NEIGHBOURS = 32


@dataclass(frozen=True)
class Heard:
    vectors: Floats  # (steps, dimensions)
    trust: Floats  # (steps,)
    chance: Floats  # (steps,): the log-likelihood of music at large

    def __len__(self) -> int:
        return len(self.trust)

    def __getitem__(self, steps: slice) -> "Heard":
        return Heard(self.vectors[steps], self.trust[steps], self.chance[steps])

    def __add__(self, later: "Heard") -> "Heard":
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return Heard(*map(np.concatenate, pairs))

    def log_ratios(self, cosines: Floats, steps: Ints) -> Floats:
        """How much likelier than chance each of `steps` is, given a row at that cosine to it."""
        return self.trust[steps] * cosines - self.chance[steps]


@dataclass(frozen=True)
class Neighbours:
    """The library's answer to `neighbours` for some steps; both are shaped (steps, count)."""

    rows: Ints
    cosines: Floats

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, steps: slice) -> "Neighbours":
        return Neighbours(self.rows[steps], self.cosines[steps])

    def __add__(self, later: "Neighbours") -> "Neighbours":
        return Neighbours(
            np.concatenate([self.rows, later.rows]), np.concatenate([self.cosines, later.cosines])
        )


def weigh(fingerprints: Fingerprints, cohort: Floats, trust_scale: float) -> Heard:
    """Set each fingerprint against the cohort: one that resembles everything says little."""
    trust = fingerprints.trust * np.float32(trust_scale)
    scores = (fingerprints.vectors * trust[:, None]) @ cohort.T
    top = scores.max(axis=1)
    scores -= top[:, None]
    return Heard(fingerprints.vectors, trust, top + np.log(np.exp(scores, out=scores).mean(axis=1)))
