"""A bounded queue of messages that outlives a restart, for a peer that may be away."""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from earmark.errors import EarmarkError
from earmark.outputs.output import FaultState
from earmark.outputs.store import DamagedError, Format, Store

_FORMAT = Format(
    name="backlog",
    application_id=int.from_bytes(b"EMbl"),
    version=1,
    schema=("CREATE TABLE messages (number INTEGER PRIMARY KEY, payload TEXT NOT NULL)",),
)
_SAVE_AFTER_S = 0.5  # a message that is delivered sooner never wears the SD card


class Message(NamedTuple):
    number: int
    payload: str


class Backlog:
    """One thread puts, and another takes. Past `limit`, the oldest messages are dropped.

    Without a path, and while the disk fails, the messages wait in memory.
    """

    def __init__(self, path: Path | None, *, limit: int) -> None:
        self.dropped = 0
        self.fault = FaultState("The backlog can be saved again.")
        self._limit = limit
        self._store = Store(path, _FORMAT) if path else None
        self._disk = threading.RLock()
        self._memory = threading.Lock()  # never held while the disk is used
        self._fresh: deque[Message] = deque(maxlen=limit)  # all newer than those on the disk
        self._timer: threading.Timer | None = None
        self._delivered = 0  # the disk may still hold these, if it refused to delete them
        found = self._read("SELECT count(*), coalesce(max(number), 0) FROM messages")
        self._stored: int = found[0][0] if found else 0
        self._newest: int = found[0][1] if found else 0

    def __len__(self) -> int:
        return self._stored + len(self._fresh)

    def put(self, payload: str) -> None:
        """Add a message, without waiting for the disk."""
        with self._memory:
            self._newest += 1
            self.dropped += len(self._fresh) == self._limit
            self._fresh.append(Message(self._newest, payload))
            if self._store and not self._timer:
                self._timer = threading.Timer(_SAVE_AFTER_S, self.save)
                self._timer.daemon = True
                self._timer.start()

    def oldest(self, count: int) -> list[Message]:
        """Up to `count` messages, which stay here until they are removed."""
        with self._disk:
            query = "SELECT number, payload FROM messages WHERE number > ? ORDER BY number LIMIT ?"
            if self._stored and (rows := self._read(query, self._delivered, count)):
                return [Message(*row) for row in rows]
            self._stored = 0
            with self._memory:
                return list(islice(self._fresh, count))

    def remove(self, delivered: list[Message]) -> None:
        """Forget what `oldest` returned."""
        with self._disk:
            self._delivered = delivered[-1].number
            self._forget_fresh(self._delivered)
            if self._stored:
                self._stored = max(0, self._stored - len(delivered))
                self._write([])

    def save(self) -> None:
        """Move whatever waits in memory to the disk."""
        with self._disk:
            with self._memory:
                if self._timer:
                    self._timer.cancel()
                self._timer, fresh = None, list(self._fresh)
            if fresh and self._write(fresh):
                self._forget_fresh(fresh[-1].number)

    @property
    def unsaved(self) -> int:
        return len(self._fresh)

    def _forget_fresh(self, last: int) -> None:
        with self._memory:
            while self._fresh and self._fresh[0].number <= last:
                self._fresh.popleft()

    def _read(self, query: str, *values: int) -> Sequence[Any]:
        if not self._store:
            return []
        try:
            return self._store.read(query, *values)
        except DamagedError as error:
            self.fault.report(error)
            with suppress(EarmarkError):
                self._store.set_aside()
                self.fault.clear()
        except EarmarkError as error:
            self.fault.report(f"{error} Until a restart, the backlog is kept in memory.")
            self._store = None
        return []

    def _write(self, messages: list[Message]) -> bool:
        if not self._store:
            return False
        try:
            with self._store.writing() as disk:
                disk.execute("DELETE FROM messages WHERE number <= ?", [self._delivered])
                disk.executemany("INSERT OR REPLACE INTO messages VALUES (?, ?)", messages)
                dropped = disk.execute(
                    "DELETE FROM messages WHERE number <= (SELECT max(number) FROM messages) - ?",
                    [self._limit],
                ).rowcount
                (stored,) = disk.execute("SELECT count(*) FROM messages").fetchone()
        except EarmarkError as error:
            self.fault.report(error)
            return False
        with self._memory:
            self._stored, self.dropped = stored, self.dropped + dropped
        self.fault.clear()
        return True
