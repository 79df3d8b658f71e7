"""Reads the rows that are left in a damaged SQLite file.

SQLite gives up on a table at its first bad page, and on the whole file if its header is bad. But
each leaf page can be read alone. The layout is in https://www.sqlite.org/fileformat2.html.
"""

import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

_TABLE_LEAF = 13
_DEFAULT_PAGE_BYTES = 4096
_LARGEST_ROW_BYTES = 1 << 20
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FLOAT = 7


def readable_rows(path: Path) -> Iterator[list[Any]]:
    """The rows of every table whose first column is its INTEGER PRIMARY KEY, in no order."""
    with path.open("rb") as file:
        size = int.from_bytes(_read(file, 16, 2))
        if size < 512 or size & (size - 1):
            size = _DEFAULT_PAGE_BYTES
        for start in range(size, os.fstat(file.fileno()).st_size, size):  # the first is the schema
            page = _read(file, start, size)
            if len(page) < size or page[0] != _TABLE_LEAF:
                continue
            for at in range(8, min(8 + 2 * int.from_bytes(page[3:5]), size), 2):
                try:
                    key, payload = _cell(file, page, int.from_bytes(page[at : at + 2]))
                    stand_in, *values = _record(payload)
                except (ValueError, LookupError, struct.error):
                    continue
                if stand_in is None:
                    yield [key, *values]


def _read(file: BinaryIO, start: int, length: int) -> bytes:
    try:
        file.seek(start)
        return file.read(length)
    except OSError:  # a bad sector
        return b""


def _cell(file: BinaryIO, page: bytes, at: int) -> tuple[int, bytes]:
    """A row's key and its payload, which may go on in a chain of overflow pages."""
    length, at = _varint(page, at)
    key, at = _varint(page, at)
    if length > _LARGEST_ROW_BYTES or key >> 62:
        raise ValueError("not a row")
    size, local = len(page), length
    if length > size - 35:
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        local = local if local <= size - 35 else least
    payload, link = page[at : at + local], page[at + local : at + local + 4]
    while len(payload) < length:
        overflow = _read(file, (int.from_bytes(link) - 1) * size, size)
        if len(overflow) < size:
            raise ValueError("the rest is lost")
        payload, link = payload + overflow[4:], overflow[:4]
    return key, payload[:length]


def _record(payload: bytes) -> list[Any]:
    body, at = _varint(payload, 0)
    header_end, values = body, list[Any]()
    while at < header_end:
        kind, at = _varint(payload, at)
        if kind in _CONSTANTS:
            values.append(_CONSTANTS[kind])
            continue
        is_text = kind >= 13 and kind % 2
        length = (kind - 13) // 2 if is_text else 8 if kind == _FLOAT else _INTEGER_BYTES[kind]
        data, body = payload[body : body + length], body + length
        if is_text:
            values.append(data.decode())
        elif kind == _FLOAT:
            values += struct.unpack(">d", data)
        else:
            values.append(int.from_bytes(data, signed=True))
    if body != len(payload):
        raise ValueError("the header does not describe the body")
    return values


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number at `at`, and where it ends."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9
