"""Short frames for onsets and long frames for pitch, cut about the same instants."""

from functools import cache

import numpy as np

from earmark.fingerprint.mclt import mclt, mclt_power
from earmark.units import RATE_HZ, Floats

LONG_LENGTH = 4096
LONG_HOP = 2048
SHORTS_PER_LONG = 8
LONG_S = LONG_HOP / RATE_HZ
SHORT_S = LONG_S / SHORTS_PER_LONG

BANDS = 50
OCTAVES = 7  # from C1
BINS_PER_OCTAVE = 36  # bin 1 is C, between a flat C and a sharp one
PITCHES = OCTAVES * BINS_PER_OCTAVE

_SHORT_HOP = LONG_HOP // SHORTS_PER_LONG
_C1_HZ = 440 * 2 ** (-45 / 12)
_PEAK_BINS = slice(16, 1296)  # 43 Hz to 3.5 kHz
_FLOOR_BINS = 32


def band_powers(frames: Floats) -> Floats:
    """Mel bands of the short frames from each long frame's centre on: (frames, shorts, BANDS)."""
    halves = frames[:, LONG_HOP - _SHORT_HOP :].reshape(len(frames), -1, _SHORT_HOP)
    shorts = np.concatenate([halves[:, :-1], halves[:, 1:]], axis=2)
    power = mclt_power(shorts).reshape(-1, _SHORT_HOP)
    return (power @ _mel_filters()).reshape(-1, SHORTS_PER_LONG, BANDS)


def pitch_peaks(frames: Floats) -> Floats:
    """How far spectral peaks rise above their surroundings, by pitch: (frames, PITCHES).

    A low note's bins are wider than a third of a semitone, so each peak's true frequency is
    interpolated first. Leaving out all but the peaks also leaves out most of the drums.
    """
    magnitudes = np.abs(mclt(frames)[:, _PEAK_BINS])
    width = magnitudes.shape[1]
    stretches = magnitudes.reshape(-1, _FLOOR_BINS) @ np.full(_FLOOR_BINS, 1 / _FLOOR_BINS, "f4")
    floor = (stretches.reshape(len(frames), -1) @ _floor_curve(width)).ravel()
    floor[::width] = floor[width - 1 :: width] = np.inf  # their neighbours are another frame's
    flat = magnitudes.ravel()
    inner = flat[1:-1]
    peaks = np.flatnonzero((inner > flat[:-2]) & (inner >= flat[2:]) & (inner > floor[1:-1])) + 1
    below, top, above = flat[peaks - 1], flat[peaks], flat[peaks + 1]
    # Under a sine window, this is a lone sinusoid's distance from the bin, very nearly.
    nudge = (above - below) / (above + below + top)
    frame, bin_ = np.divmod(peaks.astype(np.int32), width)
    hertz = (bin_.astype(np.float32) + nudge + (_PEAK_BINS.start + 0.5)) * (RATE_HZ / LONG_LENGTH)
    pitch = BINS_PER_OCTAVE * np.log2(hertz / _C1_HZ) + 1
    lower = np.floor(pitch)
    places = frame * PITCHES + lower.astype(np.int64)
    heights = top - floor[peaks]
    upper_share = heights * (pitch - lower)
    size = len(frames) * PITCHES
    result = np.bincount(places, heights - upper_share, size)
    result += np.bincount(places + 1, upper_share, size)
    return result.astype(np.float32).reshape(-1, PITCHES)


@cache
def _mel_filters() -> Floats:
    mels = np.log1p((np.arange(_SHORT_HOP) + 0.5) * RATE_HZ / (2 * _SHORT_HOP) / 400)
    centres, width = np.linspace(mels[1], mels[-16], BANDS, retstep=True)
    return np.maximum(1 - np.abs(mels[:, None] - centres) / width, 0).astype(np.float32)


@cache
def _floor_curve(width: int) -> Floats:
    """Joins the mean magnitudes of the stretches smoothly, and raises them above most noise."""
    centres = np.arange(_FLOOR_BINS / 2, width, _FLOOR_BINS)
    weights = np.maximum(1 - np.abs(centres[:, None] - np.arange(width)) / (1.5 * _FLOOR_BINS), 0)
    return (1.7 * weights / weights.sum(axis=0)).astype(np.float32)
