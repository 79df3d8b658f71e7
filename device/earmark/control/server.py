"""The daemon's end of the socket: a thread for each client, within limits of number, size and time.

Nothing here runs on the listening thread.
"""

import contextlib
import logging
import os
import queue
import select
import socket
import threading
import time
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, Protocol

from earmark.control import protocol
from earmark.control.protocol import Message
from earmark.disk import locked
from earmark.errors import EarmarkError
from earmark.events import Event
from earmark.outputs.output import Output

MOST_CLIENTS = 32
MOST_WATCHERS = 16
MOST_UNSENT_EVENTS = 256
_OWNER_AND_GROUP = 0o660
_READ_BYTES = 1 << 16
_CHECK_EVERY_S = 1.0  # that a watcher is still there
_FLUSH_S = 1.0  # for watchers to be sent the last events

log = logging.getLogger(__name__)


@contextlib.contextmanager
def claim_socket(path: Path) -> Iterator[socket.socket]:
    """A listening socket, whose file is removed afterwards."""
    taken = f"another daemon is already listening at {path}. Stop it, or choose another --socket."
    with contextlib.ExitStack() as stack:
        try:
            if os.path.lexists(path) and not path.is_socket():
                raise EarmarkError(f"{path} exists, and is not a socket. Choose another --socket.")
            stack.enter_context(locked(path.with_name(f"{path.name}.lock"), if_taken=taken))
            if _answers(path):
                raise EarmarkError(taken)
            path.unlink(missing_ok=True)
            bound_socket = stack.enter_context(socket.socket(socket.AF_UNIX))
            bound_socket.bind(os.fspath(path))
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(_OWNER_AND_GROUP)  # nobody can connect before `listen`
            bound_socket.listen()
        except OSError as error:
            cause = error.strerror or "its path is too long"  # the one failure with no errno
            raise EarmarkError(
                f"cannot make the socket {path}: {cause}. Choose another --socket."
            ) from None
        yield bound_socket


def _answers(path: Path) -> bool:
    """Whether something listens there that does not hold our lock."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(os.fspath(path))
        except (FileNotFoundError, ConnectionRefusedError):
            return False
    return True


class Connection:
    """One client: its requests a line at a time, and the replies to them."""

    def __init__(self, peer: socket.socket) -> None:
        self.idle_since: float | None = time.monotonic()  # None while a request is being served
        self.mid_line = False  # if so after a reply, there is no telling where the next one begins
        self._peer = peer
        self._ahead = b""

    def read_line(self) -> Iterator[bytes]:
        """The next line in pieces, so that a long one need never be held. No piece is the end."""
        deadline, length = time.monotonic() + protocol.PATIENCE_S, 0
        self.mid_line = True
        while data := self._ahead or self._receive(deadline):
            piece, newline, self._ahead = data.partition(b"\n")
            length += len(piece)
            if length > protocol.LARGEST_IDENTIFY_BYTES:
                limit_mib = protocol.LARGEST_IDENTIFY_BYTES >> 20
                raise EarmarkError(f"the request is over the limit of {limit_mib} MiB")
            self.mid_line = not newline
            yield piece
            if newline:
                return

    def send(self, message: Message) -> None:
        self._peer.settimeout(protocol.PATIENCE_S)
        self._peer.sendall(protocol.encode(message))

    def has_left(self) -> bool:
        """Whether the client has closed both directions: `nc` closes one, and still listens."""
        poller = select.poll()
        poller.register(self._peer, select.POLLHUP)
        return bool(poller.poll(0))

    def disconnect(self, reason: str | None = None) -> None:
        """Hang up, from any thread and without waiting."""
        with contextlib.suppress(OSError):
            if reason and select.select([], [self._peer], [], 0)[1]:
                self._peer.send(protocol.encode({"error": reason}))
        with contextlib.suppress(OSError):
            self._peer.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._peer.close()

    def _receive(self, deadline: float) -> bytes:
        if (left_s := deadline - time.monotonic()) > 0:
            self._peer.settimeout(left_s)
            with contextlib.suppress(TimeoutError):
                return self._peer.recv(_READ_BYTES)
        raise EarmarkError(f"no whole request came within {protocol.PATIENCE_S:.0f} s")


class Watchers:
    """The clients that follow events. One that falls too far behind is dropped."""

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
                    connection.disconnect()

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


class Commands(Protocol):
    def answer(self, request: Message) -> Message: ...

    def identify(self, request: Iterable[bytes]) -> Message: ...

    def close(self) -> None: ...


class Server(Output):
    """Also an output: events go to the clients that watch."""

    def __init__(self, bound_socket: socket.socket, commands: Commands) -> None:
        self._bound_socket = bound_socket
        self._commands = commands
        self._watchers = Watchers()
        self._clients: set[Connection] = set()
        self._changed = threading.Condition()
        self._closed = threading.Event()
        threading.Thread(target=self._accept, name="socket", daemon=True).start()

    def handle(self, event: Event) -> None:
        self._watchers.publish(event.to_json())

    def health(self) -> dict[str, Any]:
        clients, watchers = len(self._clients), len(self._watchers)
        return {"ok": True, "problem": None, "clients": clients, "watchers": watchers}

    def close(self) -> None:
        self._closed.set()
        with contextlib.suppress(OSError):
            self._bound_socket.shutdown(socket.SHUT_RDWR)  # wakes `accept`
        self._watchers.publish(None)
        self._commands.close()
        with self._changed:
            self._changed.wait_for(lambda: not self._watchers, _FLUSH_S)
            for connection in self._clients:
                connection.disconnect()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                connection = Connection(self._bound_socket.accept()[0])
            except OSError:  # closed, or out of descriptors for now
                self._closed.wait(0.5)
                continue
            try:
                self._admit(connection)
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()
            except (EarmarkError, RuntimeError) as error:  # the latter if no thread can be had
                connection.disconnect(str(error))
                self._forget(connection)

    def _admit(self, newcomer: Connection) -> None:
        """When full, drop whoever has been idle longest, so that idlers cannot lock others out."""
        full = f"the daemon is serving {MOST_CLIENTS} clients, which is the limit"
        with self._changed:
            if len(self._clients) >= MOST_CLIENTS:
                idle = {each: since for each in self._clients if (since := each.idle_since)}
                if not idle:
                    raise EarmarkError(full)
                idlest = min(idle, key=idle.__getitem__)
                idlest.disconnect(full)
                self._clients.remove(idlest)
            self._clients.add(newcomer)

    def _serve(self, connection: Connection) -> None:
        try:
            with contextlib.suppress(OSError):  # the client has left, or does not read
                while self._answer(connection):
                    connection.idle_since = time.monotonic()
        except Exception:
            log.exception("a socket request failed")
            connection.disconnect("the daemon failed at this request; its log says why")
        finally:
            self._forget(connection)

    def _answer(self, connection: Connection) -> bool:
        """Answer one request, and say whether another may follow."""
        pieces, line = connection.read_line(), bytearray()
        try:
            while len(line) <= protocol.LARGEST_REQUEST_BYTES:
                if (piece := next(pieces, None)) is None:
                    break
                line += piece
            if not line.strip() and len(line) <= protocol.LARGEST_REQUEST_BYTES:
                return not connection.mid_line
            connection.idle_since = None
            if len(line) > protocol.LARGEST_REQUEST_BYTES:  # only a clip may be so long
                reply = self._commands.identify(chain([bytes(line)], pieces))
            elif (request := protocol.decode(bytes(line))).get("command") == "watch":
                self._watchers.serve(connection)
                return False
            else:
                reply = self._commands.answer(request)
        except EarmarkError as error:
            reply = {"error": str(error)}
        connection.send(reply)
        return not connection.mid_line

    def _forget(self, connection: Connection) -> None:
        with self._changed:
            self._clients.discard(connection)
            connection.close()
            self._changed.notify_all()
