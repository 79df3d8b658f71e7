"""Serves each client on a thread of its own, up to a limit."""

import contextlib
import logging
import socket
import threading
import time
from itertools import chain
from typing import Any

from earmark.daemon import protocol
from earmark.daemon.control.commands import Commands
from earmark.daemon.control.connection import Connection
from earmark.daemon.control.watchers import Watchers
from earmark.errors import EarmarkError
from earmark.events import Event

MOST_CLIENTS = 32
_FAREWELL_S = 1.0  # for watchers to be sent the last events

log = logging.getLogger(__name__)


class Server:
    """Also an output: events go to the clients that watch."""

    def __init__(self, door: socket.socket, commands: Commands) -> None:
        self._door = door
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
            self._door.shutdown(socket.SHUT_RDWR)  # wakes `accept`
        self._watchers.publish(None)
        self._commands.close()
        with self._changed:
            self._changed.wait_for(lambda: not self._watchers, _FAREWELL_S)
            for connection in self._clients:
                connection.dismiss()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                connection = Connection(self._door.accept()[0])
            except OSError:  # closed, or out of descriptors for now
                self._closed.wait(0.5)
                continue
            try:
                self._admit(connection)
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()
            except (EarmarkError, RuntimeError) as error:  # the latter if no thread can be had
                connection.dismiss(str(error))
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
                idlest.dismiss(full)
                self._clients.remove(idlest)
            self._clients.add(newcomer)

    def _serve(self, connection: Connection) -> None:
        try:
            with contextlib.suppress(OSError):  # the client has left, or does not read
                while self._answer(connection):
                    connection.idle_since = time.monotonic()
        except Exception:
            log.exception("a socket request failed")
            connection.dismiss("the daemon failed at this request; its log says why")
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
