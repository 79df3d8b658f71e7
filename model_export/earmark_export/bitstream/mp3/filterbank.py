"""The hybrid filterbank, for the lowest subbands only and at a fraction of the rate.

Leaving out the upper subbands is a low-pass filter, so it is enough to compute every nth sample.
"""

import numpy as np

from earmark.units import Floats, Ints
from earmark_export.bitstream.compiling import kernel
from earmark_export.bitstream.mp3.tables import MIXED, SHORT
from earmark_export.bitstream.spectra import Mix

_SLOTS = 18  # a subband's lines in each granule, and its samples
_BLOCK = 40  # its inverse MDCT's 36 samples, padded to whole vector registers
_TAPS = 16  # slots that the polyphase filter spans
_ALIASING = np.arctan([-0.6, -0.535, -0.33, -0.185, -0.095, -0.041, -0.0142, -0.0037])
_COSINES, _SINES = np.cos(_ALIASING).astype(np.float32), np.sin(_ALIASING).astype(np.float32)
# The rising half of the polyphase low-pass, in units of 2 ** -16, as its second differences.
_PROTOTYPE = """
    0 -1 1 0 0 0 0 -1 1 0 0 -1 1 -1 1 -1 1 -1 0 1 -1 0 0 0 -1 1 -1 1 -1 0 -1 1 -1 1 -2 1 0 -1 0 0 -1
    0 0 0 -1 0 0 0 -1 0 1 -2 1 0 -1 1 0 -1 1 0 0 1 0 0 1 0 1 1 1 1 1 1 2 0 3 1 1 3 1 2 3 2 2 2 3 2 3
    3 2 3 3 2 3 3 3 1 4 2 2 2 2 2 1 2 1 1 0 0 0 0 -1 -2 -1 -2 -3 -3 -3 -5 -4 -6 -4 -8 -6 -7 -8 -8 -9
    -10 -9 -11 -11 -11 -12 -12 -12 -14 -12 -13 -15 -12 -15 -13 -14 -14 -13 -13 -14 -12 -12 -12 -11
    -10 -10 -9 -8 -6 -7 -4 -4 -1 -2 1 2 4 6 6 10 10 13 14 17 18 21 22 24 28 27 31 33 35 36 38 41 41
    45 45 47 49 49 52 52 54 54 55 56 56 58 56 57 57 57 56 56 54 55 52 51 50 49 45 45 43 39 37 35 32
    29 25 23 19 16 12 9 5 0 -2 -7 -10 -15 -19 -23 -26 -31 -35 -37 -44 -45 -50 -54 -56 -60 -64 -67
    -69 -72 -76 -76 -81 -81 -83 -86 -87 -88 -88 -91 -90 -90
"""


class Filterbank:
    """Gives a decoder's samples `phase`, `phase + decimation` and so on."""

    def __init__(self, *, decimation: int, phase: int) -> None:
        times = np.arange(phase, 32 * _TAPS, decimation).reshape(_TAPS, -1)
        self._subbands = times.shape[1]
        rising = np.array(_PROTOTYPE.split(), float).cumsum().cumsum() / 2**16
        # The cosines change sign every two slots, so two slots' worth of them serve all the taps.
        taps = np.concatenate([rising, rising[-2::-1]])[times] * (-1) ** (times // 64)
        self._taps = np.ascontiguousarray(taps.T, np.float32)
        turns = np.outer(times[:2].ravel() + 16, 2 * np.arange(self._subbands) + 1)
        self._cosines = np.cos(turns * np.pi / 64).astype(np.float32)
        self._held = np.zeros((self._subbands, _TAPS + _BLOCK - _SLOTS), np.float32)

    def push(self, mix: Mix) -> Floats:
        count = mix.frames * _SLOTS
        slots = np.zeros((self._subbands, count + self._held.shape[1]), np.float32)
        slots[:, : self._held.shape[1]] = self._held
        _add_subband_samples(mix.lines, mix.windows, mix.places, slots)
        self._held = slots[:, count:]
        phases = np.empty((self._subbands, count), np.float32)
        _filter(self._cosines @ slots, self._taps, phases)
        return phases.T.ravel()


@kernel
def _add_subband_samples(spectra: Floats, windows: Ints, places: Ints, slots: Floats) -> None:
    for number in range(len(spectra)):
        lines, block_type, is_mixed = (
            spectra[number],
            windows[number] % MIXED,
            windows[number] >= MIXED,
        )
        for subband in range(1, len(slots) if block_type != SHORT else 2 * is_mixed):
            edge = subband * _SLOTS
            for step in range(8):
                lower, upper = lines[edge - 1 - step], lines[edge + step]
                lines[edge - 1 - step] = _COSINES[step] * lower - _SINES[step] * upper
                lines[edge + step] = _COSINES[step] * upper + _SINES[step] * lower
        for subband in range(len(slots)):
            matrix = _INVERSES[0 if is_mixed and subband < 2 else block_type, subband & 1]
            inputs = lines[subband * _SLOTS :]
            outputs = slots[subband, _TAPS + places[number] * _SLOTS :]
            for slot in range(_BLOCK):
                total = outputs[slot]
                for line in range(_SLOTS):
                    total += inputs[line] * matrix[line, slot]
                outputs[slot] = total


@kernel
def _filter(modulated: Floats, taps: Floats, phases: Floats) -> None:
    for phase in range(len(phases)):
        outputs = phases[phase]
        even, odd = modulated[phase], modulated[len(phases) + phase]
        for slot in range(len(outputs)):
            total = np.float32(0)
            for tap in range(0, _TAPS, 2):
                total += taps[phase, tap] * even[np.uint64(slot + _TAPS - tap)]
                total += taps[phase, tap + 1] * odd[np.uint64(slot + _TAPS - tap - 1)]
            outputs[slot] = total


def _inverse_mdct(block_type: int) -> np.ndarray:
    """From a subband's 18 lines to 36 of its samples."""
    long, short = (np.sin(np.pi * (np.arange(size) + 0.5) / size) for size in (36, 12))
    if block_type == SHORT:
        slots = np.zeros((18, 36))
        for window in range(3):
            slots[window::3, 6 * window + 6 :][:, :12] = _cosines(6) * short
        return slots
    start = np.concatenate([long[:18], np.ones(6), short[6:], np.zeros(6)])
    return _cosines(18) * {0: long, 1: start, 3: start[::-1]}[block_type]


def _cosines(size: int) -> np.ndarray:
    times = np.arange(2 * size) + (size + 1) / 2
    return np.cos(np.pi / size * np.outer(np.arange(size) + 0.5, times))


# By block type, and then for even and odd subbands: the odd ones are mirrored in frequency.
_INVERSES = np.zeros((4, 2, _SLOTS, _BLOCK), np.float32)
_INVERSES[..., : 2 * _SLOTS] = [[_inverse_mdct(block_type)] for block_type in range(4)]
_INVERSES[:, 1, :, 1::2] *= -1
