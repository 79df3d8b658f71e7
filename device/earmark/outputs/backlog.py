"""A bounded queue of messages that outlives a restart, for a peer that may be away."""

import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from itertools import islice, starmap
from pathlib import Path
from typing import Any, NamedTuple

from earmark.errors import EarmarkError
from earmark.outputs.output import FaultState
from earmark.outputs.store import DamagedError, Format, Store

_FORMAT = Format(
    name="backlog",
    application_id=int.from_bytes(b"EMbl"),
    version=1,
    tables={"messages": "number INTEGER PRIMARY KEY, payload TEXT NOT NULL"},
)
_SAVE_AFTER_S = 0.5  # a message that is delivered sooner never wears the SD card
_RETRY_S = 30.0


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
        self._delivered_from_disk = 0
        self._stored = self._newest = 0
        self._is_counted = False  # until what the disk holds is known, nothing is written there
        self._renumbered = False  # since `oldest` last returned
        self._count_stored()

    def __len__(self) -> int:
        return self._stored + len(self._fresh)

    def put(self, payload: str) -> None:
        """Add a message, without waiting for the disk."""
        with self._memory:
            self._newest += 1
            self.dropped += len(self._fresh) == self._limit
            self._fresh.append(Message(self._newest, payload))
            self._save_after(_SAVE_AFTER_S)

    def oldest(self, count: int) -> list[Message]:
        """Up to `count` messages, which stay here until they are removed."""
        with self._disk:
            self._renumbered = False
            query = "SELECT number, payload FROM messages WHERE number > ? ORDER BY number LIMIT ?"
            if self._stored and (rows := self._read(query, self._delivered, count)):
                return [Message(*row) for row in rows]
            self._stored = 0
            with self._memory:
                return list(islice(self._fresh, count))

    def remove(self, delivered: list[Message]) -> None:
        """Forget what `oldest` returned."""
        with self._disk:
            if self._renumbered:  # to send them twice is better than to forget others
                return
            self._delivered = delivered[-1].number
            self._forget_fresh(self._delivered)
            if self._stored:
                self._delivered_from_disk = self._delivered
                self._stored = max(0, self._stored - len(delivered))
                self._write([])

    def save(self) -> None:
        """Move whatever waits in memory to the disk. After a fault, see whether it has passed."""
        with self._disk:
            if not self._is_counted:
                self._count_stored()
            with self._memory:
                if self._timer:
                    self._timer.cancel()
                self._timer, fresh = None, list(self._fresh)
            if (fresh or self.fault.problem) and self._write(fresh) and fresh:
                self._forget_fresh(fresh[-1].number)

    @property
    def unsaved(self) -> int:
        return len(self._fresh)

    def _forget_fresh(self, last: int) -> None:
        with self._memory:
            while self._fresh and self._fresh[0].number <= last:
                self._fresh.popleft()

    def _save_after(self, delay_s: float) -> None:
        if self._store and not self._timer:
            self._timer = threading.Timer(delay_s, self.save)
            self._timer.daemon = True
            self._timer.start()

    def _retry_later(self) -> None:
        with self._memory:
            self._save_after(_RETRY_S)

    def _count_stored(self) -> None:
        """Find what the disk holds, and number the messages in memory to follow it."""
        self._is_counted = True
        query = "SELECT count(*), coalesce(max(number), 0) FROM messages WHERE number > ?"
        found = self._read(query, self._delivered_from_disk)
        if found and found[0][0]:
            self._stored, last = found[0]
            with self._memory:
                numbered = enumerate((message.payload for message in self._fresh), last + 1)
                self._fresh = deque(starmap(Message, list(numbered)), maxlen=self._limit)
                self._newest = last + len(self._fresh)
            self._delivered, self._renumbered = self._delivered_from_disk, True

    def _read(self, query: str, *values: int) -> Sequence[Any]:
        if not self._store:
            return []
        try:
            with self._store.reading() as disk:
                return disk.execute(query, values).fetchall()
        except EarmarkError as error:
            self._is_counted = self._note(error)
            return []

    def _note(self, error: EarmarkError) -> bool:
        """Report a fault, and return whether setting a damaged file aside has mended it."""
        self.fault.report(error)
        self._retry_later()
        if self._store and isinstance(error, DamagedError):
            with suppress(EarmarkError):
                self._store.set_aside()
                self.fault.clear()
        return not self.fault.problem

    def _write(self, messages: list[Message]) -> bool:
        if not (self._store and self._is_counted):
            self._retry_later()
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
            self._note(error)
            return False
        with self._memory:
            self._stored, self.dropped = stored, self.dropped + dropped
        self.fault.clear()
        return True
