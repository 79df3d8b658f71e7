"""One client's lines, within limits of size and time."""

import contextlib
import select
import socket
import time
from collections.abc import Iterator

from earmark.daemon import protocol
from earmark.daemon.protocol import Message
from earmark.errors import EarmarkError

_READ_BYTES = 1 << 16


class Connection:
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

    def dismiss(self, reason: str | None = None) -> None:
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
