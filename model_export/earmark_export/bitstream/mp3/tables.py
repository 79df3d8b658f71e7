"""Layer III's bands and codebooks. Rates are numbered as in MP3_RATES_HZ."""

from itertools import pairwise

import numpy as np

from earmark_export.bitstream.bits import codebooks, look_up_table

LINES = 576
SHORT = 2  # the block type of three short windows; 0 is long, and 1 and 3 lead in and out
MIXED = 4  # added to a block type if the two lowest subbands keep the long window
LONG_LAYOUT, SHORT_LAYOUT, MIXED_LAYOUT = range(3)
LONG_WINDOW = 3  # in place of a short window's number
MOST_BANDS = 39

_LONG_WIDTHS = (
    "4 4 4 4 4 4 6 6 8 8 10 12 16 20 24 28 34 42 50 54 76 158",
    "4 4 4 4 4 4 6 6 6 8 10 12 16 18 22 28 34 40 46 54 54 192",
    "4 4 4 4 4 4 6 6 8 10 12 16 20 24 30 38 46 56 68 84 102 26",
    "6 6 6 6 6 6 8 10 12 14 16 20 24 28 32 38 46 52 60 68 58 54",
    "6 6 6 6 6 6 8 10 12 14 16 18 22 26 32 38 46 54 62 70 76 36",
    *["6 6 6 6 6 6 8 10 12 14 16 20 24 28 32 38 46 52 60 68 58 54"] * 3,
    "12 12 12 12 12 12 16 20 24 28 32 40 48 56 64 76 90 2 2 2 2 2",
)
_SHORT_WIDTHS = (
    "4 4 4 4 6 8 10 12 14 18 22 30 56",
    "4 4 4 4 6 6 10 12 14 16 20 26 66",
    "4 4 4 4 6 8 12 16 20 26 34 42 12",
    "4 4 4 6 6 8 10 14 18 26 32 42 18",
    "4 4 4 6 8 10 12 14 18 24 32 44 12",
    *["4 4 4 6 8 10 12 14 18 24 30 40 18"] * 3,
    "8 8 8 12 16 20 24 28 36 2 2 2 26",
)

BAND = np.dtype([(name, np.int64) for name in ("start", "stop", "window", "line", "top")])


def _bands() -> np.ndarray:
    """Shaped (rates, layouts, MOST_BANDS + 1), in the order of the stream, and then empty ones.

    `start` and `stop` count values as they are sent. They belong from `line` to below `top`.
    """
    empty = np.array((LINES, LINES, 0, LINES, LINES), BAND)
    bands = np.full((len(_LONG_WIDTHS), 3, MOST_BANDS + 1), empty)
    for rate, widths in enumerate(zip(_LONG_WIDTHS, _SHORT_WIDTHS, strict=True)):
        long_edges, short_edges = (np.cumsum([0, *map(int, row.split())]) for row in widths)
        long = [(a, b, LONG_WINDOW, a, b) for a, b in pairwise(long_edges)]
        short = [
            (
                3 * a + window * (b - a),
                3 * a + (window + 1) * (b - a),
                window,
                3 * a + window,
                3 * b,
            )
            for a, b in pairwise(short_edges)
            for window in range(3)
        ]
        mixed = long[: 8 if rate < 3 else 6] + short[9:]
        for layout, rows in enumerate((long, short, mixed)):
            bands[rate, layout, : len(rows)] = rows
    return bands


BANDS = _bands()
PREEMPHASIS = np.array([0] * 11 + [1, 1, 1, 1, 2, 2, 3, 3, 3, 2] + [0] * 19)

# Scalefactors come in four runs, each with its own number of bits. How long the runs are depends on
# the scheme (MPEG-2 has three, and three more for intensity positions) and on the layout.
MPEG_1_SCHEME = 6
RUNS = np.array([
    [[6, 5, 5, 5], [9, 9, 9, 9], [6, 9, 9, 9]],
    [[6, 5, 7, 3], [9, 9, 12, 6], [6, 9, 12, 6]],
    [[11, 10, 0, 0], [18, 18, 0, 0], [15, 18, 0, 0]],
    [[7, 7, 7, 0], [12, 12, 12, 0], [6, 15, 12, 0]],
    [[6, 6, 6, 3], [12, 9, 9, 6], [6, 12, 9, 6]],
    [[8, 8, 5, 0], [15, 12, 9, 0], [6, 18, 9, 0]],
    [[6, 5, 5, 5], [9, 9, 9, 9], [8, 9, 9, 9]],
])  # fmt: skip


def _run_bits() -> np.ndarray:
    """Shaped (3, 512, 5): a scheme and its four runs' bits, for each value of scalefac_compress.

    The three are MPEG-1, MPEG-2, and MPEG-2's intensity positions.
    """

    def counting(scheme: int, *radices: int) -> list[tuple[int, ...]]:
        return [(scheme, *digits) for digits in np.ndindex(radices)]

    pairs = zip("0000311122233344", "0123012312312323", strict=True)
    first = [(MPEG_1_SCHEME, *map(int, (low, low, high, high))) for low, high in pairs]
    second = counting(0, 5, 5, 4, 4) + counting(1, 5, 5, 4, 1) + counting(2, 4, 3, 1, 1)
    positions = counting(3, 5, 6, 6, 1) + counting(4, 4, 4, 4, 1) + counting(5, 4, 3, 1, 1)
    return np.array([first * 32, second, np.repeat(positions, 2, axis=0)])


RUN_BITS = _run_bits()

_BOOKS = codebooks("mp3")
HUFFMAN = look_up_table([(leaves, True) for leaves in _BOOKS.values()])
# For each of the standard's tables: its place in HUFFMAN, or -1 if it is all zeros, and the bits
# that extend a 15. Tables 16 to 23 share one tree, as do 24 to 31. Tables 32 and 33 code fours.
_TREES = [*range(16), *[16] * 8, *[24] * 8, 32, 33]
BOOKS = np.array([list(_BOOKS).index(f"{n}") if f"{n}" in _BOOKS else -1 for n in _TREES])
LINBITS = np.array([0] * 16 + [1, 2, 3, 4, 6, 8, 10, 13, 4, 5, 6, 7, 8, 9, 11, 13])

QUARTER_STEPS = 512  # GAINS[QUARTER_STEPS + n] is 2 ** (n / 4)
GAINS = (2 ** (np.arange(-QUARTER_STEPS, 64) / 4)).astype(np.float32)
