"""Oriented PCA: the directions in which content varies most, and distortion least."""

import numpy as np
from scipy import linalg

from earmark.units import Floats

_RIDGE = 0.02  # of the mean variance: no direction is trusted because a small sample missed it


class OrientedPca:
    """Sums second moments as pairs arrive, so its memory does not grow with their number."""

    def __init__(self, size: int) -> None:
        self._sum = np.zeros(size)
        self._content = np.zeros((size, size))
        self._distortion = np.zeros((size, size))
        self._count = 0

    def add(self, clean: Floats, heard: Floats) -> None:
        """Learn from vectors and their distorted versions, both shaped (count, size)."""
        error = heard - clean
        self._sum += clean.sum(axis=0)
        self._content += clean.T @ clean
        self._distortion += error.T @ error
        self._count += len(clean)

    def directions(self, count: int) -> Floats:
        """The best directions first, shaped (count, size). Content has unit variance along each.

        All are at right angles to the mean. So the projection needs no bias, and silence, like
        the nothing beyond a clip's ends, stays at zero and resembles no track.
        """
        basis = linalg.null_space(self._sum[None])
        content, distortion = (
            basis.T @ moments @ basis / self._count for moments in (self._content, self._distortion)
        )
        distortion += _RIDGE * distortion.diagonal().mean() * np.eye(len(distortion))
        best = [len(content) - count, len(content) - 1]
        ratios, vectors = linalg.eigh(content, distortion, subset_by_index=best)
        whitened = vectors / np.sqrt(ratios.clip(min=_RIDGE * ratios[-1]))
        return (basis @ whitened).T[::-1].astype(np.float32)
