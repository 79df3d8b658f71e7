"""The distance that tracks are ranked by: divergences, normalised against hubs and combined.

A hub is a track in a crowded region, which is near to everything. So each divergence is divided by
the geometric mean of the two tracks' *scales*: how far each usually is from its own neighbours.
Scales are measured against a few landmark tracks, so that they cost the same in any library.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from earmark.similar.divergence import log_divergences
from earmark.units import Floats

_NEIGHBOURS = 10
_SAME = 0.1  # a track that is nearer than this is a copy, not a neighbour
_LEAST_SCALE = 0.5


@dataclass(frozen=True)
class Points:
    signatures: Floats  # (tracks, SIGNATURE_LENGTH)
    scales: Floats  # (tracks, spaces)

    @classmethod
    def among(cls, landmarks: Floats, signatures: Floats) -> Self:
        """Measure each signature's scales against the landmarks' signatures."""
        divergences = log_divergences(signatures, landmarks)
        nearest = np.sort(np.where(divergences < _SAME, np.inf, divergences), 1)[:, :_NEIGHBOURS]
        found = np.isfinite(nearest)
        scales = nearest.sum(axis=1, where=found) / np.maximum(found.sum(axis=1), 1)
        return cls(signatures, np.maximum(scales, _LEAST_SCALE, dtype=np.float32))

    def distances(self, others: "Points") -> Floats:
        """Shaped (ours, theirs): 0 for the same sound, and about 1 for an ordinary neighbour."""
        divergences = log_divergences(self.signatures, others.signatures)
        return (divergences / np.sqrt(self.scales[:, None] * others.scales)).mean(axis=2)
