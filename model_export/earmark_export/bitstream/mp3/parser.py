"""Unpacks Layer III frames into MDCT coefficients.

The side information says where each channel of each granule begins. So the lines above those that
are wanted, which hold most of the bits, are never looked at.
"""

from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earmark.units import Floats, Ints
from earmark_export.bitstream.bits import (
    POWERS,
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
from earmark_export.bitstream.mp3.tables import (
    BANDS,
    BOOKS,
    GAINS,
    HUFFMAN,
    LINBITS,
    LINES,
    LONG_LAYOUT,
    LONG_WINDOW,
    MIXED,
    MIXED_LAYOUT,
    MOST_BANDS,
    PREEMPHASIS,
    QUARTER_STEPS,
    RUN_BITS,
    RUNS,
    SHORT,
    SHORT_LAYOUT,
)
from earmark_export.bitstream.packets import MP3_RATES_HZ, Packets
from earmark_export.bitstream.spectra import Spectra

_HEAD_BYTES = 38  # at most: a header, a CRC and side information
_RESERVOIR_BYTES = 511
_JOINT_STEREO, _MONO = 1, 3
_INTENSITY, _MID_SIDE = 1, 2
_RATE_8_KHZ = 8

# The side information of one channel in one granule.
_SIDE = np.dtype(
    [
        *((name, np.int32) for name in ("start", "stop", "stereo", "reused", "gain", "compress")),
        *((name, np.int32) for name in ("window", "layout", "preflag", "scale", "fours_table")),
        ("tables", np.int32, 3),
        ("region_stops", np.int32, 3),
        ("window_gains", np.int32, 4),
    ]
)
_CHANNEL = np.dtype([("scalefactors", np.int32, MOST_BANDS), ("values", np.float32, LINES + 4)])


def parse(packets: Packets, file: BinaryIO, *, decimation: int) -> Iterator[Spectra]:
    """Unpack the lowest LINES / decimation lines of every frame."""
    rate = MP3_RATES_HZ.index(packets.rate_hz)
    channels, reservoir = np.zeros(packets.channels, _CHANNEL), b""
    for data, starts, ends in packets.batches(file):
        sides = np.zeros((len(starts), 2 if rate < 3 else 1, packets.channels), _SIDE)
        heads = sliding_window_view(np.frombuffer(data + bytes(_HEAD_BYTES), "u1"), _HEAD_BYTES)
        bodies = starts.copy()
        _read_heads(
            bytes_to_bits(heads[starts].tobytes()), rate, len(reservoir), sides, bodies, ends
        )
        view, spans = memoryview(data), zip(bodies.tolist(), ends.tolist(), strict=True)
        main_data = b"".join([reservoir, *[view[start:end] for start, end in spans]])
        reservoir = main_data[-_RESERVOIR_BYTES:]

        granules = sides.reshape(-1, packets.channels)
        lines = np.zeros((*granules.shape, LINES // decimation), np.float32)
        _read_granules(bytes_to_bits(main_data), granules, rate, channels, lines)
        yield Spectra(lines, granules["window"].astype(np.int64))


@kernel
def _read_heads(bits: Bits, rate: int, held: int, sides: Any, starts: Ints, ends: Ints) -> None:
    """Read each frame's header and side information, and move its start on to its body.

    Granules are placed in the main data: `held` bytes of reservoir, and then all the bodies.
    """
    _, granules, channels = sides.shape
    for frame in range(len(starts)):
        bits.cursor[0] = 8 * _HEAD_BYTES * frame
        header = take(bits, 32)
        mode = header >> 6 & 3
        if (mode == _MONO) != (channels == 1):
            raise DeclinedError("the channels change")
        take(bits, 0 if header >> 16 & 1 else 16)  # a CRC, which FFmpeg ignores too
        at = 8 * (held - take(bits, 7 + granules))
        take(bits, channels if granules == 1 else 7 - 2 * channels)  # private
        for channel in range(channels if granules == 2 else 0):
            sides[frame, 1, channel].reused = take(bits, 4)
        for granule in range(granules):
            for channel in range(channels):
                side = sides[frame, granule, channel]
                side.stereo = header >> 4 & 3 if mode == _JOINT_STEREO else 0
                side.start = at
                at += take(bits, 12)
                side.stop = at
                _read_side(bits, side, rate)
        starts[frame] += (bits.cursor[0] >> 3) - _HEAD_BYTES * frame
        held += ends[frame] - starts[frame]
        if starts[frame] > ends[frame] or at > 8 * held:
            raise DeclinedError("a frame overflows")


@compiled
def _read_side(bits: Bits, side: Any, rate: int) -> None:
    pairs = take(bits, 9)
    side.gain = take(bits, 8)
    side.compress = take(bits, 4 if rate < 3 else 9)
    long_bands = BANDS[rate, LONG_LAYOUT]
    if take(bits, 1):
        block_type, mixed = take(bits, 2), take(bits, 1)
        if block_type == 0 or (mixed and rate == _RATE_8_KHZ):
            raise DeclinedError("a forbidden window")
        side.window = block_type + MIXED * mixed
        for region in range(2):
            side.tables[region] = take(bits, 5)
        for window in range(3):
            side.window_gains[window] = take(bits, 3)
        first, second = long_bands[8].start, LINES
        if block_type == SHORT:
            side.layout = MIXED_LAYOUT if mixed else SHORT_LAYOUT
            first = BANDS[rate, SHORT_LAYOUT, 9].start
    else:
        for region in range(3):
            side.tables[region] = take(bits, 5)
        band = take(bits, 4) + 1
        first, second = long_bands[band].start, long_bands[band + take(bits, 3) + 1].start
    if 2 * pairs > LINES:
        raise DeclinedError("too many lines")
    side.region_stops[0] = min(first, 2 * pairs)
    side.region_stops[1] = min(second, 2 * pairs)
    side.region_stops[2] = 2 * pairs
    side.preflag = take(bits, 1 if rate < 3 else 0)
    side.scale = 2 << take(bits, 1)
    side.fours_table = 32 + take(bits, 1)


@kernel
def _read_granules(bits: Bits, sides: Any, rate: int, channels: Any, lines: Floats) -> None:
    wanted = lines.shape[2]
    for granule in range(len(sides)):
        stereo = sides[granule, 0].stereo
        if sides[granule, 0].start < 0:  # the file was cut from a stream, without its reservoir
            continue
        for number in range(len(channels)):
            side, channel = sides[granule, number], channels[number]
            bands = BANDS[rate, side.layout]
            has_positions = number == 1 and stereo & _INTENSITY != 0
            count = 0
            while bands[count].line < wanted:
                count += 1
            bits.cursor[0] = side.start
            _read_scalefactors(bits, side, rate, has_positions, channel.scalefactors)
            # Intensity stereo begins above the right channel's last value, wherever that is.
            needed = LINES if has_positions else bands[count].start
            _read_values(bits, side, needed, channel.values)
            _scale(side, bands, count, channel, lines[granule, number])
        if stereo:
            _undo_joint_stereo(sides[granule, 1], rate, channels[1], lines[granule])


@compiled
def _read_scalefactors(
    bits: Bits, side: Any, rate: int, has_positions: bool, scalefactors: Ints
) -> None:
    run_bits = RUN_BITS[0 if rate < 3 else 1 + has_positions, side.compress]
    scheme, band = run_bits[0], 0
    side.preflag |= scheme == 2
    for run in range(4):
        is_reused = side.layout == LONG_LAYOUT and side.reused >> (3 - run) & 1
        for _ in range(RUNS[scheme, side.layout, run]):
            if not is_reused:
                scalefactors[band] = take(bits, run_bits[1 + run])
            band += 1
    for rest in range(band, MOST_BANDS):
        scalefactors[rest] = 0


@compiled
def _read_values(bits: Bits, side: Any, needed: int, values: Floats) -> None:
    """Pairs in three regions, then fours of magnitude 1 at most, then zeros. All are unscaled."""
    at, done = bits.cursor[0], 0
    for region in range(3):
        table, stop = side.tables[region], min(side.region_stops[region], needed)
        book, linbits = BOOKS[table], LINBITS[table]
        while done < stop and book < 0:
            values[done] = 0
            done += 1
        while done < stop:
            ahead = peek(bits, at)
            entry = look_up(HUFFMAN, book, ahead)
            if linbits and max(value(entry, 0), value(entry, 1)) == 15:
                at += code_length(entry)
                for place in range(2):
                    magnitude, ahead = value(entry, place), peek(bits, at)
                    extra = linbits if magnitude == 15 else 0
                    magnitude += ahead >> (32 - extra)
                    values[done + place] = _signed(magnitude, ahead << extra)
                    at += extra + (magnitude != 0)
            else:
                _place(entry, ahead, 2, values, done)
                at += length_with_signs(entry)
            done += 2
    if at > side.stop:
        raise DeclinedError("a granule overflows")
    while done < needed and done + 4 <= LINES:
        ahead = peek(bits, at)
        entry = look_up(HUFFMAN, BOOKS[side.fours_table], ahead)
        at += length_with_signs(entry)
        if at > side.stop:
            break
        _place(entry, ahead, 4, values, done)
        done += 4
    for rest in range(done, needed):
        values[rest] = 0


@compiled
def _place(entry: int, ahead: int, count: int, values: Floats, first: int) -> None:
    signs = ahead << code_length(entry)
    for place in range(count):
        magnitude = value(entry, place)
        values[np.uint64(first + place)] = _signed(magnitude, signs)
        signs <<= magnitude != 0


@compiled
def _signed(magnitude: int, signs: int) -> float:
    return POWERS[np.uint64(magnitude)] * np.float32(sign(signs))


@compiled
def _scale(side: Any, bands: Any, count: int, channel: Any, lines: Floats) -> None:
    for number in range(count):
        band = bands[number]
        is_long = band.window == LONG_WINDOW
        scalefactor = channel.scalefactors[number] + is_long * side.preflag * PREEMPHASIS[number]
        steps = side.gain - 210 - 8 * side.window_gains[band.window] - side.scale * scalefactor
        gain, line, place = GAINS[QUARTER_STEPS + steps], band.line, band.start
        while line < min(band.top, len(lines)):
            lines[np.uint64(line)] = gain * channel.values[np.uint64(place)]
            line, place = line + (1 if is_long else 3), place + 1


@compiled
def _undo_joint_stereo(side: Any, rate: int, channel: Any, lines: Floats) -> None:
    """Turn mid and side, or one channel and its positions, into left and right.

    `side` and `channel` are the right channel's.
    """
    bands = BANDS[rate, side.layout]
    root = np.float32(np.sqrt(0.5))
    if side.stereo == _MID_SIDE:
        for line in range(lines.shape[1]):
            mid, difference = root * lines[0, line], root * lines[1, line]
            lines[0, line], lines[1, line] = mid + difference, mid - difference
        return
    sounded = 0  # a bit for each window in which the right channel has had a value, from the top
    for number in range(MOST_BANDS - 1, -1, -1):
        band = bands[number]
        step, windows = (1, 0b111) if band.window == LONG_WINDOW else (3, 1 << band.window)
        for place in range(band.start, band.stop):
            sounded |= windows if channel.values[place] else 0
        is_last = band.top == LINES  # it has no position
        position = channel.scalefactors[max(number - step * is_last, 0)]
        # MPEG-2 opts a band out by its run's largest number. FFmpeg does not, and we follow it.
        if not sounded & windows and position < (7 if rate < 3 else 16):
            left, right = _panning(position, rate, side.compress & 1)
            matrix = (left, 0.0, right, 0.0)
        elif side.stereo & _MID_SIDE:
            matrix = (float(root), float(root), float(root), -float(root))
        else:
            continue
        for line in range(band.line, min(band.top, lines.shape[1]), step):
            first, second = lines[0, line], lines[1, line]
            lines[0, line] = matrix[0] * first + matrix[1] * second
            lines[1, line] = matrix[2] * first + matrix[3] * second


@compiled
def _panning(position: int, rate: int, is_coarse: int) -> tuple[float, float]:
    if rate < 3:
        sine, cosine = np.sin(position * np.pi / 12), np.cos(position * np.pi / 12)
        return sine / (sine + cosine), cosine / (sine + cosine)
    weaker = np.float64(GAINS[QUARTER_STEPS - ((position + 1) >> 1 << is_coarse)])
    return (weaker, 1.0) if position & 1 else (1.0, weaker)
