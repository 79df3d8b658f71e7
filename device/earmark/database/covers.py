"""A database's covers: JPEG files that are handed on as they are, and never decoded here.

They lie in up to sixteen packs, by the first digit of their ids, so a new album changes only one.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from earmark.database.files import Damaged
from earmark.database.manifest import NAME_DIGITS, File
from earmark.database.pack import Pack

COVER_RECORD = np.dtype(
    [("id", f"S{NAME_DIGITS}"), ("offset", "<u8"), ("size", "<u4"), ("crc", "<u4")]
)
LABEL_PREFIX = "covers-"

_ID = re.compile(f"[0-9a-f]{{{NAME_DIGITS}}}")
_LABEL = re.compile(f"{LABEL_PREFIX}[0-9a-f]")
_LARGEST_BYTES = 1 << 20


def cover_id(jpeg: bytes) -> str:
    return hashlib.sha256(jpeg).hexdigest()[:NAME_DIGITS]


def pack_label(cover: str) -> str:
    """The name of the attachment in which a cover belongs."""
    return LABEL_PREFIX + cover[:1]


class Covers:
    """Holds nothing in memory. Damage costs only the covers that it touches."""

    def __init__(
        self, folder: Path, files: Iterable[File], on_damage: Callable[[File, Damaged], None]
    ) -> None:
        self._on_damage = on_damage
        self._packs: dict[str, tuple[File, Pack]] = {}
        for file in {file.label: file for file in files if _LABEL.fullmatch(file.label)}.values():
            try:
                self._packs[file.label] = file, Pack(folder / file.path, file.size)
            except Damaged as cause:
                on_damage(file, cause)

    def read(self, cover: str) -> bytes | None:
        if not _ID.fullmatch(cover) or pack_label(cover) not in self._packs:
            return None
        file, pack = self._packs[pack_label(cover)]
        try:
            records = pack.array("covers", COVER_RECORD)
            for _, offset, size, crc in records[records["id"] == cover.encode()].tolist():
                if (
                    size > _LARGEST_BYTES
                    or cover_id(jpeg := pack.piece(offset, size, crc)) != cover
                ):
                    raise Damaged("a cover is not the one that its id names")
                return jpeg
        except Damaged as cause:
            self._on_damage(file, cause)
        return None

    def __iter__(self) -> Iterator[str]:
        for file, pack in self._packs.values():
            try:
                ids = pack.array("covers", COVER_RECORD)["id"].tolist()
            except Damaged as cause:
                self._on_damage(file, cause)
            else:
                yield from (cover.decode("latin-1") for cover in ids)

    def close(self) -> None:
        for _, pack in self._packs.values():
            pack.close()
