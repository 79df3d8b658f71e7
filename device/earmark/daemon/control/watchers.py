"""Hands each event to the clients that watch, and never waits for one of them."""

import queue
import threading

from earmark.daemon.control.connection import Connection
from earmark.daemon.protocol import Message
from earmark.errors import EarmarkError

MOST_WATCHERS = 16
MOST_UNSENT_EVENTS = 256
_CHECK_EVERY_S = 1.0


class Watchers:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._queues: dict[Connection, queue.SimpleQueue[Message | None]] = {}

    def __len__(self) -> int:
        return len(self._queues)

    def publish(self, event: Message | None) -> None:
        """None ends every watch."""
        with self._lock:
            for connection, unsent in list(self._queues.items()):
                unsent.put(event)
                if unsent.qsize() > MOST_UNSENT_EVENTS:
                    del self._queues[connection]
                    connection.dismiss()

    def serve(self, connection: Connection) -> None:
        """Send events until the client leaves or the daemon stops."""
        unsent: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        with self._lock:
            if sum(not each.has_left() for each in self._queues) >= MOST_WATCHERS:
                raise EarmarkError(f"{MOST_WATCHERS} clients are watching, which is the limit")
            self._queues[connection] = unsent
        try:
            connection.send({"type": "watching"})
            while not connection.has_left():
                try:
                    event = unsent.get(timeout=_CHECK_EVERY_S)
                except queue.Empty:
                    continue
                if event is None:
                    return
                connection.send(event)
        finally:
            with self._lock:
                self._queues.pop(connection, None)
