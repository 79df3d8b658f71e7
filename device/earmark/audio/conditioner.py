"""Turns frames of any rate and layout into the mono samples that every later stage takes."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import soxr

from earmark.audio.faults import TruncatedError, check_format
from earmark.units import RATE_HZ, Floats, Samples

PIECE_SAMPLES = 1 << 17  # what a decoder should deliver at a time, over all channels
_BLOCKS_PER_S = 10
_LARGEST_SAMPLE = 2.0**32  # some float files are scaled like integers; beyond that lies damage

_PROBE_RATE_HZ = 1_400  # aliasing does not change how channels agree
_MEMORY_BLOCKS = 30
# The power of the channels' sum over the sum of their powers. For a stereo pair of equal level
# this is one plus their correlation. The gap between the two keeps wide stereo from flapping.
_CANCELLING = 0.5
_SOUND = 0.9


class Decoded(NamedTuple):
    frames: Floats  # shaped (count, channels)
    rate_hz: int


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
        # Differences ignore a DC offset, and favour the band that is fingerprinted over the bass.
        probes = np.diff(np.ascontiguousarray(blocks[:, :: self._stride].transpose(0, 2, 1)))
        return (blocks @ self.weigh(probes @ probes.transpose(0, 2, 1))[:, :, None])[:, :, 0]

    def weigh(self, covariances: Floats) -> Floats:
        """Turn each block's covariance between channels into the channels' weights."""
        powers = np.maximum(np.trace(covariances, axis1=1, axis2=2), 1e-30)
        recent = (covariances / powers[:, None, None]).astype(float)  # loud and quiet count alike
        for covariance in recent:
            covariance += (1 - 1 / _MEMORY_BLOCKS) * self._covariance
            self._covariance = covariance
        together, apart = recent.sum(axis=(1, 2)), np.trace(recent, axis1=1, axis2=2)
        weights = []
        for block, is_sound in enumerate((together >= _SOUND * apart).tolist()):
            if is_sound:
                self.weights = self._plain
            elif together[block] < _CANCELLING * apart[block]:
                agrees = recent[block, recent[block].diagonal().argmax()] >= 0
                self.weights = np.where(agrees == agrees[0], self._plain, -self._plain)
            weights.append(self.weights)
        return np.array(weights)


class Conditioner:
    """Mixes down, removes any DC offset, and resamples, whatever the size of the chunks."""

    def __init__(self, *, rate_hz: int, channels: int, output_rate_hz: int = RATE_HZ) -> None:
        check_format(rate_hz=rate_hz, channels=channels)
        self._block_length = rate_hz // _BLOCKS_PER_S
        self._pending = np.empty((0, channels), np.float32)
        self._mixdown = Mixdown(rate_hz=rate_hz, channels=channels)
        self._offset: float | None = None
        window = np.hanning(self._block_length)
        self._window = (window / window.sum()).astype(np.float32)
        self._ramp = np.linspace([1, 0], [0, 1], self._block_length, dtype=np.float32).T.copy()
        self._resampler = soxr.ResampleStream(rate_hz, output_rate_hz, 1)

    def push(self, frames: Floats) -> Samples:
        """Take frames shaped (count, channels), and return the samples that are now ready."""
        frames = _without_damage(np.asarray(frames, np.float32))
        if len(self._pending):
            frames = np.concatenate([self._pending, frames])
        ready = len(frames) - len(frames) % self._block_length
        self._pending = frames[ready:].copy(order="K")  # planar frames are quicker left so
        if not ready:
            return np.empty(0, np.float32)
        blocks = frames[:ready].reshape(-1, self._block_length, frames.shape[1])
        return self._resampler.resample_chunk(self._centre(self._mixdown.push(blocks)).ravel())

    def finish(self) -> Samples:
        """Return the rest. Nothing can be pushed afterwards."""
        rest = self._pending @ self._mixdown.weights
        return self._resampler.resample_chunk(rest - np.float32(self._offset or 0), last=True)

    def _centre(self, blocks: Floats) -> Floats:
        """Subtract a line through the blocks' means.

        Unlike a recursive filter this needs no time to settle, and leaves digital silence at zero.
        """
        means = blocks @ self._window
        before = np.roll(means, 1)
        before[0] = means[0] if self._offset is None else self._offset
        self._offset = float(means[-1])
        return blocks - np.stack([before, means], axis=1) @ self._ramp


def condition(pieces: Iterable[Decoded], *, rate_hz: int) -> Iterator[Samples]:
    """Condition a decoder's output, whose rate and layout change where files were joined."""
    conditioner, layout, truncation = None, None, None
    try:
        for frames, source_rate_hz in pieces:
            if conditioner is None or layout != (source_rate_hz, frames.shape[1]):
                if conditioner:
                    yield conditioner.finish()
                layout = (source_rate_hz, frames.shape[1])
                conditioner = Conditioner(
                    rate_hz=source_rate_hz, channels=frames.shape[1], output_rate_hz=rate_hz
                )
            if len(samples := conditioner.push(frames)):
                yield samples
    except TruncatedError as error:
        truncation = error
    if conditioner:
        yield conditioner.finish()
    if truncation:
        raise truncation


def _without_damage(frames: Floats) -> Floats:
    """Silence NaNs and infinities, one of which would spoil every filter that it passed."""
    if frames.min(initial=0) >= -_LARGEST_SAMPLE and frames.max(initial=0) <= _LARGEST_SAMPLE:
        return frames
    return np.where(np.abs(frames) <= _LARGEST_SAMPLE, frames, np.float32(0))
