"""Talks to a running daemon."""

import base64
import contextlib
import os
import socket
from collections.abc import Generator, Iterator
from pathlib import Path

from earmark.control import protocol
from earmark.control.protocol import Message
from earmark.errors import EarmarkError

TIMEOUT_S = 30.0


class NoDaemonError(EarmarkError):
    """Nothing is listening on the socket."""


def request(socket_path: Path, message: Message, *, timeout_s: float = TIMEOUT_S) -> Message:
    """Send one request and return its reply. An error reply is raised as an EarmarkError."""
    with contextlib.closing(_converse(socket_path, message, timeout_s, timeout_s)) as replies:
        return next(replies)


def watch(socket_path: Path, *, timeout_s: float | None = None) -> Iterator[Message]:
    """Every event from now until the daemon stops. `timeout_s` limits the wait for each."""
    replies = _converse(socket_path, {"command": "watch"}, TIMEOUT_S, timeout_s)
    next(replies)  # the acknowledgement, after which no event can be missed
    return replies


def identify(socket_path: Path, clip: bytes) -> Message | None:
    """The match for the contents of an audio file, or None."""
    if len(clip) > protocol.LARGEST_CLIP_BYTES:
        limit_mb = protocol.LARGEST_CLIP_BYTES // 10**6
        raise EarmarkError(f"over the socket's limit of {limit_mb} MB; send a shorter clip")
    message = {"command": "identify", "audio": base64.b64encode(clip).decode()}
    return request(socket_path, message, timeout_s=protocol.LONGEST_IDENTIFY_S + TIMEOUT_S)["match"]


def _converse(
    path: Path, message: Message, first_timeout_s: float, later_timeout_s: float | None
) -> Generator[Message, None, None]:
    """Yield at least one reply, or raise."""
    if not hasattr(socket, "AF_UNIX"):
        raise NoDaemonError("this system has no Unix sockets, so it runs no daemon.")
    with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as lines:
        connection.settimeout(first_timeout_s)
        _connect(connection, path)
        try:
            with contextlib.suppress(ConnectionError):  # its reason for hanging up is still to read
                connection.sendall(protocol.encode(message))
            yield _reply(lines.readline(), path)
            connection.settimeout(later_timeout_s)
            for line in lines:
                yield _reply(line, path)
        except TimeoutError:
            raise EarmarkError(f"the daemon at {path} did not answer in time.") from None
        except ConnectionError:
            raise EarmarkError(f"the daemon at {path} hung up.") from None


def _connect(connection: socket.socket, path: Path) -> None:
    try:
        connection.connect(os.fspath(path))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NoDaemonError(
            f"no daemon is listening at {path}. Start one with `earmark listen` or "
            "`sudo systemctl start earmark`, or name its socket with --socket."
        ) from None
    except PermissionError:
        raise EarmarkError(
            f"{path} is for the daemon's user and group only. "
            "Run `sudo usermod -aG earmark $USER`, and log in again."
        ) from None
    except OSError as error:
        raise EarmarkError(f"cannot connect to {path}: {error.strerror or error}.") from None


def _reply(line: bytes, path: Path) -> Message:
    if not line.endswith(b"\n"):
        raise EarmarkError(f"the daemon at {path} hung up.")
    try:
        reply = protocol.decode(line)
    except EarmarkError:
        raise EarmarkError(f"the program at {path} is not an Earmark daemon.") from None
    if "error" in reply:
        raise EarmarkError(reply["error"])
    return reply
