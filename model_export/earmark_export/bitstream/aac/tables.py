"""AAC's bands and codebooks. Rates are numbered as in AAC_RATES_HZ."""

import numpy as np

from earmark_export.bitstream.bits import codebooks, look_up_table

LINES = 1024
SHORT_LINES = 128
LONG, START, SHORT, STOP = range(4)  # the window sequences
MOST_BANDS = 51

# Bands' widths, with "4*10" for ten bands of 4, and how many of the rates in turn share them.
_LONG_WIDTHS = (
    (2, "4*14 8*5 12*5 16*2 24 28 36 44 64*11"),
    (1, "4*14 8*4 12*3 16*3 20 24*2 28 36 40*18"),
    (2, "4*10 8*7 12*4 16*2 20*2 24*2 28*2 32*19 96"),
    (1, "4*10 8*7 12*4 16*2 20*2 24*2 28*2 32*22"),
    (2, "4*11 8*10 12*4 16*3 20*2 24*2 28*2 32 36*2 40 44 48 52*2 64*5"),
    (3, "8*11 12*9 16*4 20*3 24*2 28*2 32 36 40*2 44 48 52 56 60 64*3"),
    (1, "12*13 16*7 20*4 24*3 28*2 32 36*2 40 44 48 52 56 60 64 80"),
)
_SHORT_WIDTHS = (
    (3, "4*6 8*3 16 28 36"),
    (3, "4*5 8*3 12*3 16*3"),
    (2, "4*7 8*3 12*2 16*2 20"),
    (3, "4*8 8*2 12*2 16 20*2"),
    (1, "4*7 8*4 12 16 20*2"),
)


def _edges(table: tuple[tuple[int, str], ...]) -> np.ndarray:
    rows = []
    for rates, text in table:
        runs = [[*map(int, word.split("*")), 1] for word in text.split()]
        widths = [width for width, count, *_ in runs for _ in range(count)]
        rows += [np.cumsum([0, *widths, *[0] * (MOST_BANDS - len(widths))])] * rates
    return np.array(rows)


# Each is indexed by the rate, and then by whether the windows are short.
EDGES = np.stack([_edges(_LONG_WIDTHS), _edges(_SHORT_WIDTHS)], axis=1)
BAND_COUNTS = EDGES.argmax(axis=2)
TNS_BANDS = np.stack([[31, 31, 34, 40, 42, 51, 46, 46, 42, 42, 42, 39], [9, 9, 10] + [14] * 9], 1)

# Books 1 to 11 are for the spectrum, and the others stand for a band that has no values of its own.
ZERO, ESCAPE, RESERVED, NOISE, OUT_OF_PHASE, IN_PHASE = 0, 11, 12, 13, 14, 15
SCALEFACTOR_BOOK = 0  # in HUFFMAN, which has no other use for that place
OFFSETS = np.array([0, 1, 1, 0, 0, 4, 4, 0, 0, 0, 0, 0])  # of the books that need no sign bits

_BOOKS = codebooks("aac")
HUFFMAN = look_up_table(
    [(_BOOKS["scalefactors"], False)] + [(_BOOKS[f"{n}"], not OFFSETS[n]) for n in range(1, 12)]
)

LEADING_ONES = np.array([9 - (511 - bits).bit_length() for bits in range(512)])
STRIDE_BITS = 12


def _strides(book: int) -> np.ndarray:
    """For the next STRIDE_BITS, the bits of their first codeword and its signs.

    It is 0 if they cannot tell: the codeword is longer, or an escape follows it.
    """
    lengths, values = map(np.array, zip(*_BOOKS[f"{book}"], strict=True))
    strides = lengths + np.count_nonzero(values, axis=1) * (not OFFSETS[book])
    strides[(lengths > STRIDE_BITS) | (values == 16).any(axis=1)] = 0
    ends = np.cumsum(0.5**lengths) * 2**STRIDE_BITS
    return strides[np.searchsorted(ends, np.arange(2**STRIDE_BITS), side="right")]


STRIDES = np.array([_strides(max(book, 1)) for book in range(ESCAPE + 1)], np.uint8)

QUARTER_STEPS = 100  # GAINS[QUARTER_STEPS + n] is 2 ** (n / 4)
GAINS = (2 ** ((np.arange(256) - QUARTER_STEPS) / 4)).astype(np.float32)
