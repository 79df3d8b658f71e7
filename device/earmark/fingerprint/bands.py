"""From MCLT power to the features that a model sees. None of them depends on gain."""

from functools import cache, lru_cache

import numpy as np

from earmark.units import FRAME_LENGTH, RATE_HZ, Floats

BANDS = 256
CHANNELS = 3

# Each model names the centres, in Hz, that it was trained on. So these can never change.
SCALES = {
    "log": np.geomspace(160, 4500, BANDS),
    # About a bin apart in the bass, which is often all that rises above the talk.
    "wide": np.append(np.linspace(48, 410, 64, endpoint=False), np.geomspace(410, 5000, 192)),
}

_ENVELOPE_BANDS = 23
_FLOOR = 1e-4  # of the frame's mean power: what lies below is never heard in a room
_BASS_HZ = 159  # many loudspeakers lack what is lower, so it has no say in the floor
_SILENCE = 1e-20
_LARGEST_CHANGE = 4.0
_GROUP = 32  # bands pooled by one matrix product, over only the bins that they touch


class Bands:
    """Pools power into the bands of one of `SCALES`, and splits their level into three channels.

    0. Detail: the level less its moving mean over bands, which removes any smooth equaliser.
    1. Change: how that moving mean, the envelope, has risen since the last frame.
    2. Shape: the envelope less its own mean, which hints at where noise dominates.

    `speed` moves every band, so that audio played that much too fast gives the original's features.
    """

    def __init__(self, scale: str, *, speed: float = 1.0) -> None:
        self._filters = _filters(scale, speed)
        self._bass_bands = int(np.searchsorted(SCALES[scale], _BASS_HZ))
        self._envelope: Floats | None = None

    def push(self, power: Floats) -> Floats:
        """Turn power shaped (frames, bins) into features shaped (frames, BANDS, CHANNELS)."""
        features = np.empty((len(power), BANDS, CHANNELS), np.float32)
        if not len(power):
            return features
        pooled = np.concatenate([power[:, bins] @ weights for bins, weights in self._filters], 1)
        treble = pooled[:, self._bass_bands :]
        floor = treble.sum(axis=1, keepdims=True) * (_FLOOR / treble.shape[1]) + _SILENCE
        level = np.log(pooled + floor)
        mean = level.sum(axis=1, keepdims=True) / BANDS
        level -= mean
        shape = level @ _moving_mean()
        envelope = shape + mean
        before = envelope[:1] if self._envelope is None else self._envelope
        self._envelope = envelope[-1:]
        change = envelope - np.concatenate([before, envelope[:-1]])
        features[..., 0] = level - shape
        features[..., 1] = change.clip(-_LARGEST_CHANGE, _LARGEST_CHANGE)
        features[..., 2] = shape / 4
        return features


@lru_cache(maxsize=16)
def _filters(scale: str, speed: float) -> list[tuple[slice, Floats]]:
    """Triangular filters, none narrower than a bin, as (bins, weights) for each group of bands."""
    centres = SCALES[scale] * speed * FRAME_LENGTH / RATE_HZ
    widths = np.maximum(np.gradient(centres), 1)
    centres = np.minimum(centres, FRAME_LENGTH // 2 - 1 - widths)  # none may pass the last bin
    groups = []
    for centre, width in zip(centres.reshape(-1, _GROUP), widths.reshape(-1, _GROUP), strict=True):
        bins = slice(int(centre[0] - width[0]), int(centre[-1] + width[-1]) + 1)
        distance = np.abs(np.arange(bins.start, bins.stop)[:, None] + 0.5 - centre)
        weights = np.maximum(1 - distance / width, 0)
        groups.append((bins, (weights / weights.sum(axis=0)).astype(np.float32)))
    return groups


@cache
def _moving_mean() -> Floats:
    bands = np.arange(BANDS, dtype=np.int16)
    near = (np.abs(bands[:, None] - bands) <= _ENVELOPE_BANDS // 2).astype(np.float32)
    return near / near.sum(axis=0)
