"""Opens and checks the database again beside the listening thread, which only has to swap."""

import contextlib
import logging
import os
import threading
from pathlib import Path

from earmark.daemon import heap
from earmark.daemon.hearing import Hearing
from earmark.daemon.inbox import Inbox
from earmark.database.reader import Database
from earmark.errors import EarmarkError

_LONGEST_CLOSE_S = 3.0

log = logging.getLogger(__name__)


def resolved(folder: Path) -> Path:
    """A path that stays right even when an update points a link at another database."""
    return Path(os.path.realpath(folder))


class Reloader:
    def __init__(self, folder: Path, hearing: Hearing, inbox: Inbox) -> None:
        self.problem: str | None = None  # why the latest reload failed
        self._folder = folder
        self._hearing = hearing
        self._inbox = inbox
        self._reloading = threading.Lock()
        self._next_in_line = threading.Lock()

    def reload(self) -> Database:
        """Return the new database once it is in use. If it is bad, raise and keep the old one."""
        with self._reloading:
            return self._reload()

    def reload_in_background(self) -> None:
        if self._next_in_line.acquire(blocking=False):  # else one that is yet to begin will do
            threading.Thread(target=self._take_turn, name="reload", daemon=True).start()

    def close(self) -> None:
        """Give a reload time to leave the model's runtime, where Python's exit would abort it."""
        self._reloading.acquire(timeout=_LONGEST_CLOSE_S)

    def _take_turn(self) -> None:
        with self._reloading, contextlib.suppress(EarmarkError):
            self._next_in_line.release()
            self._reload()

    def _reload(self) -> Database:
        from earmark.daemon.verifier import verify_in_child

        try:
            verify_in_child(folder := resolved(self._folder))
            heap.give_back()  # makes room, since two databases are about to be open
            with contextlib.ExitStack() as unless_swapped:
                database = unless_swapped.enter_context(Database(folder))
                old = self._inbox.call(lambda: self._hearing.swap(database))
                unless_swapped.pop_all()
        except (EarmarkError, OSError) as error:
            self.problem = f"The reload failed, and the old database is still in use: {error}"
            log.error(self.problem)
            raise EarmarkError(self.problem) from None
        old.close()
        del old
        heap.give_back()
        self.problem = None
        log.info("reloaded: database %s, %d tracks", database.id, len(database))
        return database
