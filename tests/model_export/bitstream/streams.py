"""Writes MP3 and AAC streams of random but lawful frames.

No free encoder uses mixed blocks, intensity stereo in MP3, pulses, or half of the tables. FFmpeg
decodes them all, so it can judge both the parsers and the codebooks that these are written with.
"""

import random
from functools import cache

from earmark_export.bitstream.aac import tables as aac
from earmark_export.bitstream.bits import codebooks
from earmark_export.bitstream.mp3 import tables as mp3
from earmark_export.bitstream.packets import AAC_RATES_HZ, MP3_RATES_HZ

# After each kind of window, those that fit it. Both codecs number them long, start, short, stop.
_FOLLOWING = ((0, 1), (2,), (2, 3), (0, 1))


def field(number, width):
    return f"{number % (1 << width):0{width:d}b}" if width else ""


def to_bytes(bits):
    bits += "0" * (-len(bits) % 8)
    return int(bits or "0", 2).to_bytes(len(bits) // 8, "big")


@cache
def codewords(codec, book):
    """A book's (values, codeword) pairs."""
    words, position = [], 0
    for length, values in codebooks(codec)[str(book)]:
        words.append((values, field(position >> 32 - length, length)))
        position += 1 << 32 - length
    return words


class Dice(random.Random):
    def bits(self, count):
        return field(self.getrandbits(count), count)


def random_mp3(seed, *, rate_hz, channels, frames=40):
    dice, rate = Dice(seed), MP3_RATES_HZ.index(rate_hz)
    granules = 2 if rate < 3 else 1
    size = (144 * 320_000 if rate < 3 else 72 * 160_000) // rate_hz
    heads, main_data, held, block_types = [], b"", 0, [0, 0]
    # A mixed block's long subbands overlap only with those of their like.
    is_mixed = seed % 2 and rate < 8
    while len(heads) < frames:
        has_crc, stereo = dice.getrandbits(1), dice.getrandbits(2) * (channels == 2)
        head = "1" * 11 + ("11", "10", "00")[rate // 3] + "01" + field(1 - has_crc, 1) + "1110"
        head += field(rate % 3, 2) + "00" + ("11", "01")[channels - 1] + field(stereo, 2) + "0000"
        begin = min(held - len(main_data), (1 << 7 + granules) - 1)
        head += "0" * 16 * has_crc + field(begin, 7 + granules)
        head += "0" * (channels if granules == 1 else 7 - 2 * channels)
        windows = [block_types]
        for _ in range(granules):
            first, second = (dice.choice(_FOLLOWING[kind]) for kind in windows[-1])
            windows.append([first, second if windows[-1][0] != windows[-1][1] else first])
        may_reuse = granules == 2 and 2 not in windows[1] + windows[2]
        reused = [dice.getrandbits(4) * may_reuse for _ in range(channels)]
        head += "".join(field(mask, 4) for mask in reused) * (granules - 1)
        body = ""
        for granule, kinds in enumerate(windows[1:]):
            for channel in range(channels):
                has_positions = channel and stereo & 1
                side, data = _granule(
                    dice, rate, kinds[channel], is_mixed, has_positions, reused[channel] * granule
                )
                head, body = head + side, body + data
        room = size - len(head) // 8
        if len(body) <= 8 * (begin + room):
            main_data = main_data.ljust(held - begin, b"\0") + to_bytes(body)
            heads.append((to_bytes(head), held, held + room))
            held, block_types = held + room, windows[-1]
    main_data = main_data.ljust(held, b"\0")
    return b"".join(head + main_data[start:stop] for head, start, stop in heads)


def _granule(dice, rate, block_type, is_mixed, has_positions, reused):
    layout = 0 if block_type != mp3.SHORT else 1 + is_mixed
    compress = dice.getrandbits(4 if rate < 3 else 9)
    scheme, *run_bits = mp3.RUN_BITS[0 if rate < 3 else 1 + has_positions, compress].tolist()
    runs = zip(mp3.RUNS[scheme, layout].tolist(), run_bits, (8, 4, 2, 1), strict=True)
    data = "".join(dice.bits(count * width) for count, width, mask in runs if not reused & mask)

    pairs = dice.randrange(20 if has_positions else dice.choice([60, 288]))
    tables = [dice.choice([n for n in range(32) if n not in (4, 14)]) for _ in range(3)]
    edges = mp3.BANDS[rate, 0]["start"]
    if block_type:
        stops = [mp3.BANDS[rate, 1, 9]["start"] if layout else edges[8], mp3.LINES]
        side = "1" + field(block_type, 2) + field(is_mixed and layout > 0, 1)
        side += field(tables[0], 5) + field(tables[1], 5) + dice.bits(9)
    else:
        first, second = dice.getrandbits(4), dice.getrandbits(3)
        stops = [edges[first + 1], edges[first + second + 2]]
        side = "0" + "".join(field(n, 5) for n in tables) + field(first, 4) + field(second, 3)
    for line in range(0, 2 * pairs, 2):
        if table := tables[sum(line >= stop for stop in stops)]:
            values, word = dice.choice(codewords("mp3", table if table < 16 else table & 24))
            extras = (int(mp3.LINBITS[table]) * (v == 15) + (v > 0) for v in values)
            data += word + "".join(map(dice.bits, extras))
    fours = dice.getrandbits(1)
    for _ in range(min(dice.randrange(30), (mp3.LINES - 2 * pairs) // 4)):
        values, word = dice.choice(codewords("mp3", 32 + fours))
        data += word + dice.bits(sum(values))
    if len(data) >= 1 << 12:
        return _granule(dice, rate, block_type, is_mixed, has_positions, reused)
    gain = 170 - 5 * max(mp3.LINBITS[tables])  # so that every granule is about as loud
    side = (
        field(len(data), 12)
        + field(pairs, 9)
        + field(gain, 8)
        + field(compress, 4 if rate < 3 else 9)
        + side
    )
    return side + dice.bits(2 if rate < 3 else 1) + field(fours, 1), data


def random_adts(seed, *, rate_hz, channels, frames=40, books=range(12)):
    dice, rate = Dice(seed), AAC_RATES_HZ.index(rate_hz)
    stream, sequences = [], [0, 0]
    while len(stream) < frames:
        is_common = channels == 2 and sequences[0] == sequences[1] and dice.random() < 0.8
        following = [dice.choice(_FOLLOWING[sequence]) for sequence in sequences]
        following[1] = following[0] if is_common else following[1]
        windows = [_windows(dice, rate, sequence) for sequence in following]
        bits = "100" + "0000" + "1" + field(2, 8) + "0" * 16  # two bytes of data, aligned
        bits += field(channels - 1, 3) + "0000" + field(is_common, channels - 1)
        if is_common:
            info, bands, groups = windows[1] = windows[0]
            mid_side = dice.randrange(3)
            bits += info + field(mid_side, 2) + dice.bits(bands * len(groups) * (mid_side == 1))
        for channel in range(channels):
            choices = [*books] + [aac.OUT_OF_PHASE, aac.IN_PHASE] * (is_common and channel)
            info, bands, groups = windows[channel]
            bits += field(130, 8) + info * (not is_common)
            bits += _channel(dice, rate, bands, groups, choices)
        bits += "110" + "1111" + field(2, 8) + "0" * 8 * 16 + "111"  # fill, and the end
        crc = bytes(2 * dice.getrandbits(1))
        size = 7 + len(crc) + len(to_bytes(bits))
        head = "1" * 12 + "000" + field(not crc, 1) + "01" + field(rate, 4) + field(channels, 4)
        stream.append(to_bytes(head + field(size, 17) + "1" * 11 + "00") + crc + to_bytes(bits))
        sequences = following
    return b"".join(stream)


def _windows(dice, rate, sequence):
    """The bits, how many bands are sent, and how many windows each group has."""
    is_short = int(sequence == aac.SHORT)
    bands = int(aac.BAND_COUNTS[rate, is_short]) - dice.choice([0, 0, 1, 5])
    grouping = dice.bits(7) if is_short else ""
    info = "0" + field(sequence, 2) + dice.bits(1) + field(bands, 6 - 2 * is_short)
    return info + (grouping or "0"), bands, [len(run) + 1 for run in grouping.split("0")]


def _channel(dice, rate, bands, groups, choices):
    is_short = int(sum(groups) == 8)
    edges, width = aac.EDGES[rate, is_short].tolist(), 5 - 2 * is_short
    changes = {17 * high + low - 60: word for (high, low), word in codewords("aac", "scalefactors")}
    sections, scalefactors, values, levels = "", "", "", {}
    for windows in groups:
        band = 0
        while band < bands:
            book, length = dice.choice(choices), dice.randint(1, dice.choice([1, bands - band]))
            full, rest = divmod(length, (1 << width) - 1)
            sections += field(book, 4) + "1" * width * full + field(rest, width)
            for low, high in zip(edges[band : band + length], edges[band + 1 :], strict=False):
                kind = (
                    "gain" if book <= aac.ESCAPE else "noise" if book == aac.NOISE else "position"
                )
                level = dice.randint(-8, 8) + (8 if book < 5 else -24 * (book == aac.ESCAPE))
                if kind == "noise" and kind not in levels:
                    scalefactors, levels[kind] = scalefactors + field(256 + level, 9), level
                elif book:
                    scalefactors += changes[level - levels.get(kind, 0)]
                    levels[kind] = level
                if 0 < book <= aac.ESCAPE:
                    values += _values(dice, book, windows * (high - low))
            band += length
    pulses = "0"
    if not is_short and dice.getrandbits(1):
        count = dice.randrange(4)
        pulses = "1" + field(count, 2) + field(dice.randrange(20), 6) + dice.bits(9 * (count + 1))
    return sections + scalefactors + pulses + _tns(dice, is_short) + "0" + values


def _values(dice, book, count):
    bits = ""
    for values, word in dice.choices(codewords("aac", book), k=count // (4 if book < 5 else 2)):
        bits += word + dice.bits(0 if aac.OFFSETS[book] else sum(map(bool, values)))
        for _ in range(values.count(16)):
            ones = min(int(dice.expovariate(0.7)), 8)
            bits += "1" * ones + "0" + dice.bits(ones + 4)
    return bits


def _tns(dice, is_short):
    if dice.getrandbits(1):
        return "0"
    bits = "1"
    for _ in range(8 if is_short else 1):
        count, resolution = dice.getrandbits(2 - is_short), dice.getrandbits(1)
        bits += field(count, 2 - is_short) + field(resolution, count > 0)
        for _ in range(count):
            order, is_compressed = dice.randint(0, 12 - 5 * is_short), dice.getrandbits(1)
            bits += field(dice.randrange(40), 6 - 2 * is_short) + field(order, 5 - 2 * is_short)
            if order:
                bits += dice.bits(1) + field(is_compressed, 1)
                width = 3 + resolution - is_compressed
                bits += "".join(field(dice.randint(-2, 1), width) for _ in range(order))
    return bits
