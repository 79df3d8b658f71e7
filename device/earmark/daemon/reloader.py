"""Keeps the daemon's databases open, and takes up each new export of one.

A new one is checked and opened beside the listening thread, which only has to swap.
"""

import contextlib
import logging
import os
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from earmark import paths
from earmark.config.settings import Settings
from earmark.daemon import process
from earmark.daemon.verifier import verify_in_child
from earmark.database.manifest import MANIFEST, SUBFOLDERS, read_manifest
from earmark.database.reader import Database
from earmark.errors import EarmarkError, explain
from earmark.retry import Backoff
from earmark.search.databases import Databases, distinct

_POLL_S = 0.5
_FIRST_RETRY_S = 4.0  # a failure may be a copy that is still under way
_LONGEST_RETRY_S = 3600.0
_LONGEST_CLOSE_S = 3.0

log = logging.getLogger(__name__)

Stamp = tuple[tuple[int, ...] | None, ...]


@dataclass
class WatchedFolder:
    path: Path  # as configured: a link is followed afresh each time
    is_learned: bool  # forgetting the last record removes this one, which is no fault
    database: Database | None = None
    problem: str | None = None
    opened: Stamp = ()  # the stamp when it was last opened, or tried
    seen: Stamp = ()  # and at the last poll
    retry: Backoff | None = None

    def stamp(self) -> Stamp:
        """It changes with each export, copy or new link."""
        return tuple(_stamp(self.path / name) for name in ("", MANIFEST, *SUBFOLDERS))

    def exists(self) -> bool:
        return paths.has_database(self.path)

    def open(self) -> Database:
        """By a path that stays right even when an update points a link at another database."""
        return Database(Path(os.path.realpath(self.path)))


class Reloader:
    def __init__(self, settings: Settings) -> None:
        learned = [paths.learned_database(settings.state_folder)] if settings.state_folder else []
        self.folders = [
            WatchedFolder(path, is_learned=os.path.realpath(path) in map(os.path.realpath, learned))
            for path in distinct([settings.database, *settings.other_databases, *learned])
        ]
        self._swap: Callable[[Databases], None] = lambda _: None
        self._reloading = threading.Lock()
        self._asked = threading.Event()
        self._closed = False
        for folder in self.folders:
            folder.opened = folder.seen = folder.stamp()
            # Where records can be learned, a device may begin with no database at all.
            if learned and not folder.exists():
                continue
            try:
                folder.database = folder.open()
            except EarmarkError as error:
                if not folder.is_learned:
                    self.close()
                    raise
                self._note_failure(folder, error)

    @property
    def problems(self) -> list[str]:
        return [folder.problem for folder in self.folders if folder.problem]

    def databases(self) -> Databases:
        return Databases(each.database for each in self.folders if each.database is not None)

    def start(self, swap: Callable[[Databases], None]) -> None:
        """Watch the folders. `swap` returns once the old databases are no longer searched."""
        self._swap = swap
        threading.Thread(target=self._watch, name="reload", daemon=True).start()

    def reload(self, *, changed_only: bool = False) -> None:
        """Return once each new database is in use. For a bad one, raise and keep the old."""
        with self._reloading:
            for folder in self.folders:
                if changed_only and folder.stamp() == folder.opened:
                    continue
                self._reload(folder, even_if_same=not changed_only)
            if problems := self.problems:
                raise EarmarkError(" ".join(problems))

    def reload_in_background(self) -> None:
        self._asked.set()

    def close(self) -> None:
        """Give a reload time to leave the model's runtime, where Python's exit would abort it."""
        self._closed = True
        self._asked.set()
        is_idle = self._reloading.acquire(timeout=_LONGEST_CLOSE_S)
        for folder in self.folders:
            if folder.database is not None:
                folder.database.close()
        if is_idle:
            self._reloading.release()

    def _watch(self) -> None:
        while not self._closed:
            if self._asked.wait(_POLL_S):
                self._asked.clear()
                with contextlib.suppress(EarmarkError):
                    self.reload()
            with self._reloading:
                for folder in self.folders:
                    if self._is_due(folder):
                        self._reload(folder, even_if_same=False)

    def _is_due(self, folder: WatchedFolder) -> bool:
        before, folder.seen = folder.seen, folder.stamp()
        if folder.seen != before:  # it is still being written
            return False
        if not (folder.exists() or folder.is_learned):  # moved aside, to make room for a new one
            return False
        return folder.seen != folder.opened or bool(folder.retry and folder.retry.is_due())

    def _reload(self, folder: WatchedFolder, *, even_if_same: bool) -> None:
        if self._closed:
            return
        before, folder.opened = folder.opened, folder.stamp()
        try:
            if not folder.exists() and (folder.is_learned or folder.database is None):
                self._replace(folder, None)
            elif even_if_same or not self._is_same(folder, before):
                verify_in_child(Path(os.path.realpath(folder.path)))
                process.trim_heap()  # makes room, since two databases are about to be open
                self._replace(folder, folder.open())
        except (EarmarkError, OSError) as error:
            self._note_failure(folder, error)
        else:
            folder.problem = folder.retry = None

    def _is_same(self, folder: WatchedFolder, before: Stamp) -> bool:
        """Whether an export has left the database in use as it was, and whole."""
        old, was, now = folder.database, before[0], folder.opened[0]
        if old is None or old.damaged or folder.problem or not (was and now):
            return False
        return was[:2] == now[:2] and read_manifest(folder.path).id == old.id

    def _replace(self, folder: WatchedFolder, new: Database | None) -> None:
        old = folder.database
        if old is new:
            return
        chosen = (new if each is folder else each.database for each in self.folders)
        try:
            self._swap(Databases(each for each in chosen if each is not None))
            folder.database = new
        finally:
            unused = old if folder.database is new else new
            if unused is not None:
                unused.close()
        del old, unused
        process.trim_heap()
        log.info("reloaded: %d tracks in %s", len(new or ()), folder.path)

    def _note_failure(self, folder: WatchedFolder, error: Exception) -> None:
        if folder.database is None:
            problem = f"{folder.path} is not searched: {explain(error)}"
        else:
            problem = f"The reload failed, and the old database is still in use: {explain(error)}"
        if problem != folder.problem and not self._closed:
            log.error("%s", problem)
        folder.problem = problem
        folder.retry = folder.retry or Backoff(first_s=_FIRST_RETRY_S, longest_s=_LONGEST_RETRY_S)
        folder.retry.fail()


def _stamp(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino, status.st_mtime_ns, status.st_size)
