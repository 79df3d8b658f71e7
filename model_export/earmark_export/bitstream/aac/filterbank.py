"""The inverse MDCT of the lowest lines only, which is a smaller one, at a fraction of the rate."""

import numpy as np
import scipy.fft

from earmark.units import Floats, Ints
from earmark_export.bitstream.aac.tables import LINES, SHORT, SHORT_LINES, START, STOP
from earmark_export.bitstream.compiling import compiled, kernel
from earmark_export.bitstream.spectra import Mix

_FLAT = (LINES - SHORT_LINES) // 2  # samples before the first short window
_KAISER_ALPHAS = {LINES: 4, SHORT_LINES: 6}


class Filterbank:
    """Each sample lies in the middle of the `decimation` that it stands for, whatever the `phase`.

    That is within 0.07 ms of where a resampler would put it.
    """

    def __init__(self, *, decimation: int, phase: int) -> None:
        def reduced(slope: np.ndarray) -> Floats:
            return slope.reshape(-1, decimation).mean(axis=1).astype(np.float32)

        long, short = ([_slope(shape, size) for shape in (0, 1)] for size in (LINES, SHORT_LINES))
        steep = [np.concatenate([np.zeros(_FLAT), slope, np.ones(_FLAT)]) for slope in short]
        self._slopes = np.array([[*map(reduced, long)], [*map(reduced, steep)]])
        self._held = np.zeros(LINES // decimation, np.float32)

    def push(self, mix: Mix) -> Floats:
        hop = len(self._held)
        is_short = mix.windows >> 2 == SHORT
        short = scipy.fft.dct(mix.lines[is_short].reshape(-1, hop // 8, 8).swapaxes(1, 2), 4)
        folded = scipy.fft.dct(mix.lines, 4, overwrite_x=True)
        folded[is_short] = 8 * short.reshape(-1, hop)
        samples = np.zeros((mix.frames + 1) * hop, np.float32)
        samples[:hop] = self._held
        _overlap_add(folded, mix.windows, mix.places, self._slopes, samples)
        self._held = samples[-hop:]
        return samples[:-hop]


@kernel
def _overlap_add(
    folded: Floats, windows: Ints, places: Ints, slopes: Floats, samples: Floats
) -> None:
    """A window's number holds its sequence, the shape of the frame before, and its own shape."""
    hop = folded.shape[1]
    size = hop // 8
    flat = (hop - size) // 2
    for number, window in enumerate(windows):
        sequence, before, shape = window >> 2, window >> 1 & 1, window & 1
        outputs = samples[places[number] * hop :]
        if sequence != SHORT:
            rising, falling = (
                slopes[int(sequence == STOP), before],
                slopes[int(sequence == START), shape],
            )
            _unfold(folded[number], rising, falling, outputs)
            continue
        for start in range(0, hop, size):
            rising, falling = slopes[1, shape if start else before, flat:], slopes[1, shape, flat:]
            _unfold(folded[number, start : start + size], rising, falling, outputs[flat + start :])


@compiled
def _unfold(folded: Floats, rising: Floats, falling: Floats, outputs: Floats) -> None:
    """Extend a DCT-IV by its symmetries to twice its length, window it, and add it on."""
    half = len(folded) // 2
    for step in range(half):
        down, up = np.uint64(half - 1 - step), np.uint64(half + step)
        outputs[down] += folded[np.uint64(2 * half - 1 - step)] * rising[down]
        outputs[up] -= folded[np.uint64(2 * half - 1 - step)] * rising[up]
        outputs[np.uint64(3 * half - 1 - step)] -= folded[step] * falling[up]
        outputs[np.uint64(3 * half + step)] -= folded[step] * falling[down]


def _slope(shape: int, size: int) -> np.ndarray:
    """The rising half of a sine window, or of a Kaiser-Bessel-derived one."""
    if not shape:
        return np.sin(np.pi * (np.arange(size) + 0.5) / (2 * size))
    sums = np.kaiser(size + 1, np.pi * _KAISER_ALPHAS[size]).cumsum()
    return np.sqrt(sums[:-1] / sums[-1])
