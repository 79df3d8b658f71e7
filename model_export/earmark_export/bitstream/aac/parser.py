"""Unpacks AAC frames into MDCT coefficients.

Nothing says where a channel's values end, so those above the wanted lines must be stepped over one
codeword at a time. In return a frame that does not end where its packet does is known as damaged.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from earmark.units import Floats, Ints
from earmark_export.bitstream.aac.tables import (
    BAND_COUNTS,
    EDGES,
    ESCAPE,
    GAINS,
    HUFFMAN,
    LEADING_ONES,
    LINES,
    NOISE,
    OFFSETS,
    QUARTER_STEPS,
    RESERVED,
    SCALEFACTOR_BOOK,
    SHORT,
    SHORT_LINES,
    STRIDE_BITS,
    STRIDES,
    TNS_BANDS,
    ZERO,
)
from earmark_export.bitstream.aac.tools import (
    CHANNEL,
    MOST_TNS_ORDER,
    dequantise,
    interleave,
    undo_joint_stereo,
    undo_tns,
)
from earmark_export.bitstream.bits import (
    Bits,
    bytes_to_bits,
    code_length,
    length_with_signs,
    look_up,
    peek,
    sign,
    take,
    value,
)
from earmark_export.bitstream.compiling import compiled, kernel
from earmark_export.bitstream.declined import DeclinedError
from earmark_export.bitstream.packets import AAC_RATES_HZ, Packets
from earmark_export.bitstream.spectra import Spectra

_DATA, _FILL, _END = 4, 6, 7  # elements; 0 is a single channel, and 1 a pair
_SBR = (13, 14)


def parse(packets: Packets, file: BinaryIO, *, decimation: int) -> Iterator[Spectra]:
    """Unpack the lowest LINES / decimation lines of every frame."""
    rate = AAC_RATES_HZ.index(packets.rate_hz)
    channels = np.zeros(packets.channels, CHANNEL)
    channels["seed"] = range(packets.channels)
    for data, starts, ends in packets.batches(file):
        lines = np.empty((len(starts), packets.channels, LINES // decimation), np.float32)
        windows = np.empty(lines.shape[:2], np.int64)
        has_headers = packets.codec == "adts"
        _read_frames(bytes_to_bits(data), starts, ends, has_headers, rate, channels, lines, windows)
        yield Spectra(lines, windows)


@kernel
def _read_frames(
    bits: Bits,
    starts: Ints,
    ends: Ints,
    has_headers: bool,
    rate: int,
    channels: Any,
    lines: Floats,
    windows: Ints,
) -> None:
    for frame in range(len(starts)):
        start, wanted = 8 * starts[frame], lines.shape[2]
        if has_headers:
            start += 56 if peek(bits, start) >> 16 & 1 else 72
        for _ in range(2):
            bits.cursor[0] = start
            _read_elements(bits, 8 * ends[frame], rate, channels, wanted)
            if wanted == LINES or not _is_filtered_from_above(channels, wanted):
                break
            wanted = LINES
        for channel in channels:
            dequantise(channel, EDGES[rate, channel.is_short], wanted)
        if len(channels) == 2:
            undo_joint_stereo(channels[0], channels[1], EDGES[rate, channels[1].is_short], wanted)
        for number, channel in enumerate(channels):
            undo_tns(channel, wanted)
            interleave(channel, lines[frame, number])
            windows[frame, number] = channel.sequence << 2 | channel.last_shape << 1 | channel.shape
            channel.last_shape = channel.shape


@compiled
def _is_filtered_from_above(channels: Any, wanted: int) -> bool:
    for channel in channels:
        edge = wanted >> 3 * channel.is_short
        for number in range(channel.filters):
            if channel.is_downward[number] and channel.lows[number] < edge < channel.highs[number]:
                return True
    return False


@compiled
def _read_elements(bits: Bits, end: int, rate: int, channels: Any, wanted: int) -> None:
    found = 0
    while bits.cursor[0] < end:
        element = take(bits, 3)
        if element == _END:
            if found == 1 and 0 <= end - bits.cursor[0] < 8:
                return
            break
        count = take(bits, 4)  # or the element's tag
        if element == len(channels) - 1:
            _read_channels(bits, rate, channels, wanted)
            found += 1
        elif element == _FILL:
            count += take(bits, 8) - 1 if count == 15 else 0
            if count and peek(bits, bits.cursor[0]) >> 28 in _SBR:
                raise DeclinedError("HE-AAC")
            bits.cursor[0] += 8 * count
        elif element == _DATA:
            is_aligned, count = take(bits, 1), take(bits, 8)
            count += take(bits, 8) if count == 255 else 0
            bits.cursor[0] += 8 * count + (-bits.cursor[0] & 7) * is_aligned
        else:
            break
    raise DeclinedError("a frame is damaged, or has other channels")


@compiled
def _read_channels(bits: Bits, rate: int, channels: Any, wanted: int) -> None:
    is_common = len(channels) == 2 and take(bits, 1) == 1
    last = channels[len(channels) - 1]
    last.has_mid_side = 0
    if is_common:
        start = bits.cursor[0]
        for channel in channels:
            bits.cursor[0] = start
            _read_windows(bits, rate, channel)
        last.has_mid_side = take(bits, 2)
        if last.has_mid_side == 3:
            raise DeclinedError("a reserved kind of stereo")
        for group in range(last.groups if last.has_mid_side else 0):
            for band in range(last.bands):
                last.mid_side[group, band] = take(bits, 1) if last.has_mid_side == 1 else 1
    for number, channel in enumerate(channels):
        gain = take(bits, 8)
        if not is_common:
            _read_windows(bits, rate, channel)
        _read_sections(bits, channel, is_common and number == 1)
        _read_scalefactors(bits, channel, gain)
        pulses = bits.cursor[0] if take(bits, 1) else 0  # they apply to values yet to come
        if pulses:
            bits.cursor[0] = pulses + 8 + 9 * (take(bits, 2) + 1)
        _read_tns(bits, rate, channel)
        if take(bits, 1):
            raise DeclinedError("gain control")
        edges = EDGES[rate, channel.is_short]
        _read_values(bits, channel, edges, wanted >> 3 * channel.is_short)
        if pulses:
            _add_pulses(bits, pulses, channel, BAND_COUNTS[rate, 0], edges)


@compiled
def _read_windows(bits: Bits, rate: int, channel: Any) -> None:
    is_forbidden = take(bits, 1)
    channel.sequence, channel.shape = take(bits, 2), take(bits, 1)
    channel.is_short = channel.sequence == SHORT
    channel.bands = take(bits, 4 if channel.is_short else 6)
    channel.groups = 1
    if channel.is_short:
        for window in range(1, 8):
            if not take(bits, 1):
                channel.first_windows[channel.groups] = window
                channel.groups += 1
    else:
        is_forbidden |= take(bits, 1)  # prediction
    channel.first_windows[channel.groups] = 8 if channel.is_short else 1
    if is_forbidden or channel.bands > BAND_COUNTS[rate, channel.is_short]:
        raise DeclinedError("a forbidden window")


@compiled
def _read_sections(bits: Bits, channel: Any, may_copy: bool) -> None:
    """Which book each band is coded with."""
    width = 3 if channel.is_short else 5
    for group in range(channel.groups):
        band = 0
        while band < channel.bands:
            book, stop, more = take(bits, 4), band, (1 << width) - 1
            while more == (1 << width) - 1:
                more = take(bits, width)
                stop += more
            if book == RESERVED or (book > NOISE and not may_copy):
                raise DeclinedError("a forbidden book")
            if not band < stop <= channel.bands:
                raise DeclinedError("a section overflows")
            while band < stop:
                channel.books[group, band] = book
                band += 1


@compiled
def _read_scalefactors(bits: Bits, channel: Any, gain: int) -> None:
    """Gains, noise levels and intensity positions each follow on from the last of their kind."""
    level, noise, position, has_noise = gain - 100, gain - 90, 0, False
    for group in range(channel.groups):
        for band in range(channel.bands):
            book = channel.books[group, band]
            if book == ZERO:
                continue
            if book == NOISE and not has_noise:
                change, has_noise = take(bits, 9) - 256, True
            else:
                entry = look_up(HUFFMAN, SCALEFACTOR_BOOK, peek(bits, bits.cursor[0]))
                bits.cursor[0] += code_length(entry)
                change = 17 * value(entry, 0) + value(entry, 1) - 60
            if book <= ESCAPE:
                steps = level = level + change
            elif book == NOISE:
                steps = noise = noise + change
            else:
                steps = position = position - change
            if not 0 <= QUARTER_STEPS + steps < len(GAINS):
                raise DeclinedError("a gain is out of range")
            channel.steps[group, band] = steps


@compiled
def _read_tns(bits: Bits, rate: int, channel: Any) -> None:
    channel.filters = 0
    if not take(bits, 1):
        return
    is_short = channel.is_short
    edges, highest = EDGES[rate, is_short], min(TNS_BANDS[rate, is_short], channel.bands)
    for window in range(8 if is_short else 1):
        count, top = take(bits, 2 - is_short), BAND_COUNTS[rate, is_short]
        resolution = 3 + take(bits, 1 if count else 0)
        for _ in range(count):
            bottom = max(top - take(bits, 6 - 2 * is_short), 0)
            order, number = take(bits, 5 - 2 * is_short), channel.filters
            if order > MOST_TNS_ORDER:
                raise DeclinedError("a filter is too long")
            if order:
                channel.filters += 1
                channel.orders[number], channel.filtered_windows[number] = order, window
                channel.lows[number] = edges[min(bottom, highest)]
                channel.highs[number] = edges[min(top, highest)]
                channel.is_downward[number] = take(bits, 1)
                width = resolution - take(bits, 1)
                for tap in range(order):
                    code = take(bits, width)
                    code -= code >> (width - 1) << width
                    steps = (1 << resolution) + (1 if code < 0 else -1)
                    channel.reflections[number, tap] = np.sin(code * np.pi / steps)
            top = bottom


@compiled
def _read_values(bits: Bits, channel: Any, edges: Ints, wanted: int) -> None:
    """Values come band by band, and within a band window by window through the group."""
    at = bits.cursor[0]
    for group in range(channel.groups):
        first, stop = channel.first_windows[group], channel.first_windows[group + 1]
        band, books = 0, channel.books[group]
        while band < channel.bands:
            book, low = books[band], edges[band]
            band += 1
            # A long window's bands follow on without a break, and skipping needs only a count.
            while band < channel.bands and books[band] == book:
                if low < wanted and (stop - first > 1 or edges[band] >= wanted):
                    break
                band += 1
            if not ZERO < book <= ESCAPE:
                continue
            if low >= wanted:
                at = _skip(bits, at, book, (stop - first) * (edges[band] - low))
                continue
            for start in range(first * SHORT_LINES, stop * SHORT_LINES, SHORT_LINES):
                at = _unpack(bits, at, book, channel.values[start + low : start + edges[band]])
    bits.cursor[0] = at


@compiled
def _skip(bits: Bits, at: int, book: int, count: int) -> int:
    """Step over `count` values. This is the hottest loop, so it takes two codewords at a peek."""
    strides, left = STRIDES[book], count >> (2 if book < 5 else 1)
    while left > 0:
        ahead = peek(bits, at)
        first = np.int64(strides[np.uint64(ahead >> 32 - STRIDE_BITS)])
        if first and left > 1:
            second = strides[np.uint64(ahead >> 32 - STRIDE_BITS - first & len(strides) - 1)]
            at += first + second
            left -= 1 + (second != 0)
            continue
        at = _escaped(bits, at, look_up(HUFFMAN, book, ahead))[2]
        left -= 1
    return at


@compiled
def _unpack(bits: Bits, at: int, book: int, values: Ints) -> int:
    """A loop for each kind of book, so that none has a branch that the data would decide."""
    offset = OFFSETS[book]
    if book == ESCAPE:
        for line in range(0, len(values), 2):
            ahead = peek(bits, at)
            entry = look_up(HUFFMAN, book, ahead)
            first, second, at = _escaped(bits, at, entry)
            signs = ahead << code_length(entry)
            values[np.uint64(line)] = first * sign(signs)
            values[np.uint64(line + 1)] = second * sign(signs << (first != 0))
    elif book < 5:
        for line in range(0, len(values), 4):
            at = _unpack_one(bits, at, book, offset, 4, values, line)
    else:
        for line in range(0, len(values), 2):
            at = _unpack_one(bits, at, book, offset, 2, values, line)
    return at


@compiled
def _unpack_one(
    bits: Bits, at: int, book: int, offset: int, count: int, values: Ints, line: int
) -> int:
    ahead = peek(bits, at)
    entry = look_up(HUFFMAN, book, ahead)
    signs = 0 if offset else ahead << code_length(entry)
    for place in range(count):
        values[np.uint64(line + place)] = (value(entry, place) - offset) * sign(signs)
        signs <<= value(entry, place) != 0
    return at + length_with_signs(entry)


@compiled
def _escaped(bits: Bits, at: int, entry: int) -> tuple[int, int, int]:
    """The two magnitudes of the codeword at `at`, where 16 stands for more, and what comes next."""
    first, second, at = value(entry, 0), value(entry, 1), at + length_with_signs(entry)
    if (first | second) & 16:
        first, at = _escape(bits, at, first)
        second, at = _escape(bits, at, second)
    return first, second, at


@compiled
def _escape(bits: Bits, at: int, magnitude: int) -> tuple[int, int]:
    """n ones, a zero, and then all but the first bit of a number of n + 5 bits."""
    ahead, is_escaped = peek(bits, at), magnitude >> 4
    ones = LEADING_ONES[np.uint64(ahead >> 23)] * is_escaped
    if ones > 8:
        raise DeclinedError("a value is too large")
    length = (2 * ones + 5) * is_escaped
    return (magnitude << ones) + (ahead >> 32 - length & (16 << ones) - 1), at + length


@compiled
def _add_pulses(bits: Bits, start: int, channel: Any, bands: int, edges: Ints) -> None:
    after, bits.cursor[0] = bits.cursor[0], start
    count, band = take(bits, 2) + 1, take(bits, 6)
    if channel.is_short or band >= bands:
        raise DeclinedError("a forbidden pulse")
    line = edges[band]
    for _ in range(count):
        line += take(bits, 5)
        if line >= LINES:
            raise DeclinedError("a forbidden pulse")
        channel.values[line] += take(bits, 4) * (1 if channel.values[line] > 0 else -1)
    bits.cursor[0] = after
