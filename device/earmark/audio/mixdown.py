"""Mixes channels to one, without letting them cancel."""

import numpy as np

from earmark.units import Floats

_PROBE_RATE_HZ = 1_400  # aliasing does not change how channels agree
_MEMORY_BLOCKS = 30
# The power of the channels' sum over the sum of their powers. For a stereo pair of equal level
# this is one plus their correlation. The gap between the two keeps wide stereo from flapping.
_CANCELLING = 0.5
_SOUND = 0.9


class Mixdown:
    """The plain mean, as a room would hear it, unless channels are in opposite polarity.

    While the mean has been cancelling, the channels that oppose the loudest one are inverted.
    """

    def __init__(self, *, rate_hz: int, channels: int) -> None:
        self._stride = max(1, rate_hz // _PROBE_RATE_HZ)
        self._covariance = np.zeros((channels, channels))
        self._plain = np.full(channels, 1 / channels, np.float32)
        self.weights = self._plain  # of each channel, in the latest block

    def push(self, blocks: Floats) -> Floats:
        """Turn (blocks, frames, channels) into (blocks, frames)."""
        if len(self._plain) == 1:
            return blocks[:, :, 0]
        weights = np.stack([self._follow(covariance) for covariance in self._measure(blocks)])
        return (blocks @ weights[:, :, None])[:, :, 0]

    def _measure(self, blocks: Floats) -> Floats:
        """Each block's covariance between channels, scaled so that loud and quiet count alike."""
        # Differences ignore a DC offset, and favour the band that is fingerprinted over the bass.
        probes = np.diff(np.ascontiguousarray(blocks[:, :: self._stride].transpose(0, 2, 1)))
        covariances = probes @ probes.transpose(0, 2, 1)
        powers = np.trace(covariances, axis1=1, axis2=2)
        return covariances / np.maximum(powers, 1e-30)[:, None, None]

    def _follow(self, covariance: Floats) -> Floats:
        self._covariance *= 1 - 1 / _MEMORY_BLOCKS
        self._covariance += covariance
        together, apart = self._covariance.sum(), self._covariance.trace()
        if together >= _SOUND * apart:
            self.weights = self._plain
        elif together < _CANCELLING * apart:
            agrees = self._covariance[self._covariance.diagonal().argmax()] >= 0
            self.weights = np.where(agrees == agrees[0], self._plain, -self._plain)
        return self.weights
