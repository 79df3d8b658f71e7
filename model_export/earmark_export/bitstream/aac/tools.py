"""From a channel's quantised values to its lines: gains, noise substitution, stereo and TNS.

`wanted` counts the lines of a long window, of which a short one has an eighth. What lies above
them is left as it was.
"""

from typing import Any

import numpy as np

from earmark.units import Floats, Ints
from earmark_export.bitstream.aac.tables import (
    GAINS,
    IN_PHASE,
    LINES,
    MOST_BANDS,
    NOISE,
    QUARTER_STEPS,
    SHORT_LINES,
    ZERO,
)
from earmark_export.bitstream.bits import POWERS
from earmark_export.bitstream.compiling import compiled

MOST_TNS_ORDER = 12

_MOST_FILTERS = 8
_LARGEST = len(POWERS) - 1
_POWERS = np.concatenate([-POWERS[:0:-1], POWERS])
_FULL_SCALE = np.float32(2**15 * 2 * LINES)  # with the gain of a long inverse transform
_NUMBERS = ("sequence", "shape", "last_shape", "is_short", "bands", "groups", "filters", "seed")
_OF_FILTERS = ("filtered_windows", "lows", "highs", "is_downward", "orders")

# One channel of one frame. A short window's values and lines begin at a multiple of SHORT_LINES.
CHANNEL = np.dtype(
    [
        *((name, np.int64) for name in (*_NUMBERS, "has_mid_side")),
        ("first_windows", np.int64, 9),  # of each group, and then how many windows there are
        *((name, np.int64, (8, MOST_BANDS)) for name in ("books", "steps", "mid_side")),
        *((name, np.int64, _MOST_FILTERS) for name in _OF_FILTERS),
        ("reflections", np.float64, (_MOST_FILTERS, MOST_TNS_ORDER)),
        ("lattice", np.float64, MOST_TNS_ORDER + 1),
        ("values", np.int32, LINES),
        ("lines", np.float32, LINES),
    ]
)


@compiled
def dequantise(channel: Any, edges: Ints, wanted: int) -> None:
    wanted >>= 3 * channel.is_short
    for group in range(channel.groups):
        for window in range(channel.first_windows[group], channel.first_windows[group + 1]):
            band, start = 0, window * SHORT_LINES
            while edges[band] < wanted:
                low, high = start + edges[band], start + edges[band + 1]
                book = channel.books[group, band] if band < channel.bands else ZERO
                gain = GAINS[QUARTER_STEPS + channel.steps[group, band]] / _FULL_SCALE
                if book == NOISE:
                    channel.seed = _fill_with_noise(channel.lines[low:high], gain, channel.seed)
                elif ZERO < book < NOISE:
                    for line in range(np.uint64(low), np.uint64(high)):
                        channel.lines[line] = (
                            gain * _POWERS[np.uint64(_LARGEST + channel.values[line])]
                        )
                else:
                    channel.lines[low:high] = 0
                band += 1


@compiled
def _fill_with_noise(lines: Floats, norm: float, seed: int) -> int:
    """The standard fixes the noise's energy alone, so no two decoders need agree on its values."""
    energy = 0.0
    for line in range(len(lines)):
        seed = (seed * 69_069 + 1) & 0xFFFF_FFFF
        lines[line] = (seed >> 16) - 32_767.5
        energy += lines[line] ** 2
    gain = norm / np.sqrt(energy)
    for line in range(len(lines)):
        lines[line] *= gain
    return seed


@compiled
def undo_joint_stereo(left: Any, right: Any, edges: Ints, wanted: int) -> None:
    wanted >>= 3 * right.is_short
    for group in range(right.groups):
        for band in range(right.bands):
            if edges[band] >= wanted:
                break
            book = right.books[group, band]
            is_marked = right.has_mid_side != 0 and right.mid_side[group, band] != 0
            if book <= NOISE and (not is_marked or max(book, left.books[group, band]) == NOISE):
                continue
            for window in range(right.first_windows[group], right.first_windows[group + 1]):
                low, high = (
                    window * SHORT_LINES + edges[band],
                    window * SHORT_LINES + edges[band + 1],
                )
                first, second = left.lines[low:high], right.lines[low:high]
                if book > NOISE:
                    gain = GAINS[QUARTER_STEPS + right.steps[group, band]]
                    gain = gain if (book == IN_PHASE) != is_marked else -gain
                    for line in range(len(first)):
                        second[line] = gain * first[line]
                else:
                    for line in range(len(first)):
                        mid, side = first[line], second[line]
                        first[line], second[line] = mid + side, mid - side


@compiled
def undo_tns(channel: Any, wanted: int) -> None:
    """Run each all-pole filter along frequency, as a lattice of its reflection coefficients."""
    wanted >>= 3 * channel.is_short
    lattice = channel.lattice
    for number in range(channel.filters):
        low, high = channel.lows[number], min(channel.highs[number], wanted)
        start, reflections = (
            channel.filtered_windows[number] * SHORT_LINES,
            channel.reflections[number],
        )
        for tap in range(len(lattice)):
            lattice[tap] = 0
        for step in range(high - low):
            line = start + (high - 1 - step if channel.is_downward[number] else low + step)
            forward = np.float64(channel.lines[line])
            for tap in range(channel.orders[number] - 1, -1, -1):
                forward -= reflections[tap] * lattice[tap]
                lattice[tap + 1] = lattice[tap] + reflections[tap] * forward
            channel.lines[line] = lattice[0] = forward


@compiled
def interleave(channel: Any, lines: Floats) -> None:
    if channel.is_short:
        for line in range(len(lines)):
            lines[line] = channel.lines[np.uint64((line & 7) * SHORT_LINES + (line >> 3))]
    else:
        for line in range(len(lines)):
            lines[line] = channel.lines[line]
