"""A database folder, searched piece by piece."""

import os
import threading
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Self

from earmark.database import index
from earmark.database.contents import open_contents
from earmark.database.files import Damaged, check_size
from earmark.database.manifest import MANIFEST, Manifest, read_manifest
from earmark.database.pack import Pack
from earmark.database.shards import Shards
from earmark.database.tracks import TrackTable
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.units import Floats, Ints


class NewerExport:
    """Lets an open database find its rows after an export has moved them to other shards."""

    def __init__(self, folder: Path, opened: Manifest) -> None:
        self._folder = folder
        self._opened = opened
        self._lock = threading.Lock()
        self._stamp: tuple[int, ...] = ()
        self._shards: Shards | None = None

    def shards(self) -> Shards | None:
        """The shards of the database that is in the folder now, if that is another one."""
        with self._lock, suppress(OSError, EarmarkError, Damaged):
            status = (self._folder / MANIFEST).stat()
            stamp = (status.st_ino, status.st_size, status.st_mtime_ns)
            if stamp != self._stamp:
                self._stamp = stamp
                self._shards = self._read()
        return self._shards

    def _read(self) -> Shards | None:
        manifest = read_manifest(self._folder)
        if manifest.id == self._opened.id or manifest.dimensions != self._opened.dimensions:
            return None
        (file,) = manifest.having("tracks")
        with closing(Pack(self._folder / file.path, file.size)) as pack:
            return Shards(lambda: str(self._folder), manifest, TrackTable(pack))


class Database:
    """A `Library` on disk, for any number of threads. It stays as it was when it was opened.

    Opening needs the manifest, the model, the track table and some of the index. Any other damage
    costs only the rows that it touches, and is listed in `damaged` and `problems` once found.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        self._contents = open_contents(self.folder)
        self._damage = self._contents.damage
        self._newer = NewerExport(self._contents.root, self._contents.manifest)
        self.id = self._contents.manifest.id
        self.model = self._contents.model
        self.starts = self._contents.table.starts

    @property
    def damaged(self) -> list[str]:
        """The paths, below the folder, of the damaged files found so far."""
        return sorted(self._damage.found())

    @property
    def problems(self) -> list[str]:
        """For each damaged file, a sentence that names the cause and the remedy."""
        return [sentence for _, sentence in sorted(self._damage.found().items())]

    def __iter__(self) -> Iterator[Track]:
        return self.tracks()

    def __len__(self) -> int:
        return len(self.starts) - 1

    def track(self, index: int) -> Track:
        with self._damage.requiring(self._contents.table_file):
            return self._contents.table.track(index)

    def tracks(self) -> Iterator[Track]:
        return map(self.track, range(len(self)))

    def albums(self, index: int) -> list[Track]:
        """A recording as each of its albums tags it, all under one id. `track(index)` is first."""
        with self._damage.requiring(self._contents.table_file):
            return self._contents.table.albums(index)

    def cover(self, cover: str) -> bytes | None:
        """The JPEG that a track's `cover` names, or None if there is none or it is damaged."""
        return self._contents.covers.read(cover)

    def rows(self, track: int, start: int, stop: int) -> Floats:
        shards, start, stop = self._contents.shards, int(start), int(stop)
        rows, cause = shards.read(track, start, stop)
        if cause and (newer := self._newer.shards()):
            moved = newer.find(self._contents.table.records[track])
            if moved is None:
                return rows  # it has left the collection, which is no damage
            shards, track = newer, moved
            rows, cause = shards.read(track, start, stop)
        if cause:
            self._damage.note(shards.file_of(track), cause)
        return rows

    def neighbours(self, vectors: Floats, count: int, reach: float = 1.0) -> tuple[Ints, Floats]:
        """Most thorough where successive vectors are from successive steps."""
        return index.search(self._contents.segments, vectors, count, reach)

    def attachment(self, name: str) -> Path | None:
        """Its path, if it is there and of the right size. Only `db verify` checks its content."""
        for file in self._contents.manifest.having("attachment"):
            if file.label == name:
                with self._damage.tolerating(file):
                    check_size(self._contents.root / file.path, file.size)
                    return self._contents.root / file.path
        return None

    def close(self) -> None:
        self._contents.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
