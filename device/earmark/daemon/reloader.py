"""Opens and checks the database again beside the listening thread, which only has to swap.

The check runs in a child process, which takes neither the daemon's memory nor its GIL.
"""

import contextlib
import logging
import os
import subprocess
import sys
import threading
from pathlib import Path

from earmark.daemon import process
from earmark.daemon.loop import ListeningLoop, TaskQueue
from earmark.database.reader import Database
from earmark.errors import EarmarkError

_LONGEST_CLOSE_S = 3.0

log = logging.getLogger(__name__)

_NICENESS = 5


def resolved(folder: Path) -> Path:
    """A path that stays right even when an update points a link at another database."""
    return Path(os.path.realpath(folder))


class Reloader:
    def __init__(self, folder: Path, loop: ListeningLoop, tasks: TaskQueue) -> None:
        self.problem: str | None = None  # why the latest reload failed
        self._folder = folder
        self._loop = loop
        self._tasks = tasks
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

        try:
            verify_in_child(folder := resolved(self._folder))
            process.trim_heap()  # makes room, since two databases are about to be open
            with contextlib.ExitStack() as unless_swapped:
                database = unless_swapped.enter_context(Database(folder))
                old = self._tasks.call(lambda: self._loop.swap(database))
                unless_swapped.pop_all()
        except (EarmarkError, OSError) as error:
            self.problem = f"The reload failed, and the old database is still in use: {error}"
            log.error(self.problem)
            raise EarmarkError(self.problem) from None
        old.close()
        del old
        process.trim_heap()
        self.problem = None
        log.info("reloaded: database %s, %d tracks", database.id, len(database))
        return database


def verify_in_child(folder: Path) -> None:
    """Raise an EarmarkError that names the first thing wrong with the database."""
    command = [sys.executable, "-P", "-m", __name__, os.fspath(folder)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False)
    if done.stdout or done.returncode:
        raise EarmarkError(os.fsdecode(done.stdout) or f"the check of {folder} did not finish.")


def _first_fault(folder: Path) -> str:
    from earmark.database.verify import verify_database

    try:
        return next(iter(verify_database(folder).values()), "")
    except (EarmarkError, OSError) as error:
        return str(error)


if __name__ == "__main__":
    os.nice(_NICENESS)
    sys.stdout.buffer.write(os.fsencode(_first_fault(Path(sys.argv[1]))))
