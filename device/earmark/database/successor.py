"""Lets an open database find its rows after an export has moved them to other shards."""

import threading
from contextlib import closing, suppress
from pathlib import Path

from earmark.database.files import Damaged
from earmark.database.manifest import MANIFEST, Manifest, read_manifest
from earmark.database.pack import Pack
from earmark.database.shards import Shards
from earmark.database.tracks import TrackTable
from earmark.errors import EarmarkError


class Successor:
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
