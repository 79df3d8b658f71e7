"""Reads fields and Huffman codes from a string of bits, in compiled code.

No position, however wild, leads outside the buffer: past the end lie zeros. So a parser need only
ask afterwards whether it went too far.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from earmark.units import Ints
from earmark_export.bitstream.compiling import compiled

Leaf = tuple[int, tuple[int, ...]]  # a codeword's length, and the values that it stands for

_ROOT_BITS = 10  # longer codewords, which are rare, take a second look-up
_WIDTH = 5  # of each field in an entry of the look-up table
_FIELD = (1 << _WIDTH) - 1

# Both standards quantise to the power 3/4, and neither can code a larger magnitude.
POWERS = (np.arange(8192 + 15 + 4 * 15) ** (4 / 3)).astype(np.float32)


class Bits(NamedTuple):
    words: Ints  # word i holds the 64 bits from bit 32 i on, so that one load serves any peek
    cursor: Ints  # of one element: the position of the next bit


def bytes_to_bits(data: bytes) -> Bits:
    words = np.ndarray(len(data) // 4 + 2, ">i8", data + bytes(12), strides=(4,))
    return Bits(words.astype(np.int64), np.zeros(1, np.int64))


@compiled
def peek(bits: Bits, at: int) -> int:
    """The 32 bits from position `at` on."""
    word = bits.words[min(np.uint64(at >> 5), np.uint64(len(bits.words) - 1))]
    return (word >> (32 - (at & 31))) & 0xFFFF_FFFF


@compiled
def take(bits: Bits, count: int) -> int:
    """The next `count` bits, from 0 to 32, as a number."""
    at = bits.cursor[0]
    bits.cursor[0] = at + count
    return peek(bits, at) >> (32 - count)


@compiled
def look_up(table: Ints, book: int, ahead: int) -> int:
    """The entry for the codeword that begins the 32 bits `ahead`."""
    entry = table[np.uint64((book << _ROOT_BITS) + (ahead >> (32 - _ROOT_BITS)))]
    if entry < 0:
        rest = (ahead << _ROOT_BITS) & 0xFFFF_FFFF
        entry = table[np.uint64((~entry >> _WIDTH) + (rest >> (32 - (~entry & _FIELD))))]
    return entry


@compiled
def length_with_signs(entry: int) -> int:
    return entry & _FIELD


@compiled
def code_length(entry: int) -> int:
    return (entry >> _WIDTH) & _FIELD


@compiled
def value(entry: int, place: int) -> int:
    return (entry >> (_WIDTH * (2 + place))) & _FIELD


@compiled
def sign(ahead: int) -> int:
    """By the first of 32 bits, and without a branch, which would be mispredicted half the time."""
    return 1 - (ahead >> 30 & 2)


def codebooks(codec: str) -> dict[str, list[Leaf]]:
    """The leaves of each of a codec's trees, from left to right."""
    text = Path(__file__).with_name("codebooks.txt").read_text(encoding="ascii")
    books = re.findall(rf"\[{codec} (\w+)\]([^[]+)", text)
    return {name: list(_leaves(words)) for name, words in books}


def _leaves(words: str) -> Iterator[Leaf]:
    length = 0
    for stated, digits in re.findall(r"(?:(\d+):)?(\w+)", words):
        length = int(stated or length)
        yield length, tuple(int(digit, 17) for digit in digits)


def look_up_table(books: list[tuple[list[Leaf], bool]]) -> Ints:
    """Join books, each with whether a sign bit follows for every value that is not zero.

    Every string of bits begins with a codeword, so every entry is a leaf or a link to leaves.
    """
    roots: list[int] = []
    branches: list[int] = []
    for leaves, has_signs in books:
        waiting: list[tuple[int, int]] = []  # long codewords that share their first bits
        for length, values in leaves:
            signs = sum(map(bool, values)) if has_signs else 0
            fields = (length + signs, length, *values)
            entry = sum(field << _WIDTH * place for place, field in enumerate(fields))
            if length <= _ROOT_BITS:
                roots += [entry] * (1 << _ROOT_BITS - length)
                continue
            waiting.append((length - _ROOT_BITS, entry))
            if sum(0.5**rest for rest, _ in waiting) == 1:
                depth = max(waiting)[0]
                roots.append(~(((len(books) << _ROOT_BITS) + len(branches)) << _WIDTH | depth))
                branches += [entry for rest, entry in waiting for _ in range(1 << depth - rest)]
                waiting = []
    return np.array(roots + branches, np.int32)
