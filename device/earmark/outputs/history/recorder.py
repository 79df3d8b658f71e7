"""The daemon's history: the file, and the entries that wait in memory while writes fail."""

import contextlib
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from earmark.config.settings import HistorySettings
from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.outputs.history import log, query
from earmark.outputs.history.report import Reporter
from earmark.outputs.listens import Play
from earmark.outputs.output import FaultState
from earmark.outputs.store import DamagedError, Store
from earmark.outputs.timeline import Entry

_log = logging.getLogger(__name__)
_MOST_UNWRITTEN = 2000
_DAY_S = 86_400

Result = TypeVar("Result")


class Recorder:
    """Any thread may call it, and waits for the disk."""

    def __init__(
        self, settings: HistorySettings, path: Path, *, clock: Callable[[], float] = time.time
    ) -> None:
        self.fault = FaultState("The history can be written again.")
        self._store = Store(path, log.FORMAT)
        self._lock = threading.Lock()  # one answer at a time also bounds the memory that they take
        self._keep_s = settings.keep_days * _DAY_S
        self._clock = clock
        self._clock_at_start = clock() - time.monotonic()
        self._reporter = Reporter()
        self._unwritten: list[tuple[Entry, bool]] = []  # and whether it is dated
        self._dropped = 0

    def write(self, entries: Sequence[Entry] = (), *, dated: bool = False) -> None:
        """Add entries and forget old ones, in one write. With neither, only check the file."""
        with self._lock:
            self._unwritten += [(entry, dated) for entry in entries]
            try:
                self._despite_damage(self._write)
            except EarmarkError as error:
                self.fault.report(error)
                self._dropped += _plays(self._unwritten[:-_MOST_UNWRITTEN])
                del self._unwritten[:-_MOST_UNWRITTEN]
            else:
                self._unwritten = []
                self.fault.clear()

    def has_listen(self, play: Play, *, dated: bool) -> bool:
        """Whether the file holds this play already, as a listen."""
        with self._lock, contextlib.suppress(EarmarkError), self._store.reading() as disk:
            found = log.find(disk, play, dated=dated)
            return bool(found and found["is_listen"])
        return False

    def entries(self, request: Message, unfinished: Sequence[Entry] = ()) -> Message:
        return self._answer(lambda logs: query.entries(logs, request), unfinished)

    def report(self, request: Message, unfinished: Sequence[Entry] = ()) -> Message:
        return self._answer(lambda logs: self._reporter.answer(logs, request), unfinished)

    def counts(self) -> dict[str, int]:
        return {"backlog": _plays(self._unwritten), "dropped": self._dropped}

    def close(self) -> None:
        if lost := _plays(self._unwritten):
            _log.warning("%d plays could not be written to the history.", lost)

    def _write(self) -> None:
        with self._store.writing() as disk:
            for entry, dated in self._unwritten:
                log.add(disk, entry, dated=dated)
            # A clock that leaps forward must not take the whole history with it.
            now = min(self._clock(), self._clock_at_start + time.monotonic())
            if 0 < self._keep_s < now:
                log.forget(disk, now - self._keep_s)

    def _answer(
        self, answer: Callable[[query.Logs], Message], unfinished: Sequence[Entry]
    ) -> Message:
        def from_both() -> Message:
            with self._store.reading() as disk, self._store.blank() as memory:
                self._fill(memory, unfinished, disk)
                return answer([disk, memory])

        with self._lock:
            return self._despite_damage(from_both)

    def _fill(
        self, memory: sqlite3.Connection, unfinished: Sequence[Entry], disk: sqlite3.Connection
    ) -> None:
        after = log.last_number(disk)
        for entry, dated in self._unwritten + [(entry, False) for entry in unfinished]:
            if not (isinstance(entry, Play) and log.find(disk, entry, dated=dated)):
                log.add(memory, entry, dated=dated, after=after)

    def _despite_damage(self, action: Callable[[], Result]) -> Result:
        try:
            return action()
        except DamagedError:
            self._store.salvage()
            return action()


def _plays(unwritten: list[tuple[Entry, bool]]) -> int:
    return sum(isinstance(entry, Play) for entry, _ in unwritten)
