"""A database's tags and covers, for a reader that has no use for the model or the index."""

from collections.abc import Iterator
from pathlib import Path
from typing import Self

from earmark.database.contents import DamageLog, refuse_linked_subfolders
from earmark.database.covers import Covers
from earmark.database.manifest import read_manifest
from earmark.database.pack import Pack
from earmark.database.tracks import TrackTable
from earmark.events import Track


class Metadata:
    """Its methods are `Database`'s. It stays as it was when it was opened, for any thread."""

    def __init__(self, folder: Path) -> None:
        manifest = read_manifest(folder)
        refuse_linked_subfolders(folder)
        self.id = manifest.id
        self._damage = DamageLog(folder)
        (self._file,) = manifest.having("tracks")
        with self._damage.requiring(self._file):
            self._pack = Pack(folder / self._file.path, self._file.size)
            self._table = TrackTable(self._pack)
        self._covers = Covers(folder, manifest.having("attachment"), self._damage.note)

    def __len__(self) -> int:
        return len(self._table.records)

    def track(self, index: int) -> Track:
        return self.albums(index)[0]

    def tracks(self) -> Iterator[Track]:
        return map(self.track, range(len(self)))

    def albums(self, index: int) -> list[Track]:
        with self._damage.requiring(self._file):
            return self._table.albums(index)

    def cover(self, cover: str) -> bytes | None:
        return self._covers.read(cover)

    def cover_count(self) -> int:
        return sum(1 for _ in self._covers)

    def close(self) -> None:
        self._pack.close()
        self._covers.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
