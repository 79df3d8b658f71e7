"""The thesis's features and its database (sections 3.2 and 3.3.1)."""

import numpy as np
from scipy import fft

from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import mclt
from earmark.units import Floats, Ints, Samples
from earmark_export.distortions.studio import THESIS_DISTORTIONS

FRAME = 4096
HOP = FRAME // 2

_TAPER = np.linspace(1, 0, 6, dtype=np.float32)
_FLOOR = 1e-5  # the rounding noise of 16-bit audio, which keeps the log of silence finite
_NEGLIGIBLE = 1e-9  # an eigenvalue that only rounding has lifted from zero


def log_spectra(samples: Samples) -> Floats:
    """De-equalised log magnitudes, shaped (frames, FRAME / 2)."""
    frames = Framer(length=FRAME, hop=HOP).push(samples)
    level = np.log(np.abs(mclt(frames)) + np.float32(_FLOOR))
    trend = fft.dct(level, norm="ortho")[:, : len(_TAPER)] * _TAPER
    return level - fft.idct(trend, n=level.shape[1], norm="ortho")


class Eigenspaces:
    """One song: for every frame, the space that its nine distorted copies span."""

    def __init__(self, song: Samples) -> None:
        copies = np.stack([log_spectra(f(song)) for f in THESIS_DISTORTIONS.values()], axis=1)
        self.means = copies.mean(axis=1, keepdims=True)  # (frames, 1, bins)
        centred = (copies - self.means).astype(np.float64)
        # Turk and Pentland's shortcut: solve the 9 x 9 problem, and carry its vectors over.
        values, mixtures = np.linalg.eigh(centred @ centred.swapaxes(1, 2))
        # Nine points less their mean span eight dimensions: the least eigenvalue is zero.
        values, mixtures = values[:, 1:, None], mixtures[:, :, 1:]
        vectors = mixtures.swapaxes(1, 2) @ centred / np.sqrt(values.clip(min=_NEGLIGIBLE))
        self.vectors = vectors.astype(np.float32)  # (frames, 8, bins)
        self.weights = (centred @ vectors.swapaxes(1, 2)).astype(np.float32)  # (frames, 9, 8)
        self._origins = self.vectors @ self.means.swapaxes(1, 2)
        # Digital silence spans nothing, so every frame would lie at no distance from it.
        self._lengths = np.square(self.weights).sum(axis=2, keepdims=True)
        self._lengths[values[:, 0, 0] < _NEGLIGIBLE] = np.inf

    @property
    def stored_bytes(self) -> int:
        return self.means.nbytes + self.vectors.nbytes + self.weights.nbytes

    def closest(self, spectra: Floats) -> tuple[Ints, Floats]:
        """For each test frame, this song's closest frame and its squared distance.

        As in equations 3.15 and 3.16, only what lies inside a frame's eigenspace counts.
        """
        frames, dimensions, bins = self.vectors.shape
        projected = (self.vectors.reshape(-1, bins) @ spectra.T).reshape(frames, dimensions, -1)
        projected -= self._origins
        to_copies = (-2 * self.weights) @ projected
        to_copies += self._lengths
        distances = to_copies.min(axis=1) + np.einsum("fdt,fdt->ft", projected, projected)
        return distances.argmin(axis=0), distances.min(axis=0)
