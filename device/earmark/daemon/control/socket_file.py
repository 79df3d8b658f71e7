"""Claims the socket's path: a stale file is replaced, and a second daemon is refused."""

import contextlib
import os
import socket
from collections.abc import Iterator
from pathlib import Path

from earmark.daemon.locks import locked
from earmark.errors import EarmarkError

_OWNER_AND_GROUP = 0o660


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
            door = stack.enter_context(socket.socket(socket.AF_UNIX))
            door.bind(os.fspath(path))
            stack.callback(path.unlink, missing_ok=True)
            path.chmod(_OWNER_AND_GROUP)  # nobody can connect before `listen`
            door.listen()
        except OSError as error:
            cause = error.strerror or "its path is too long"  # the one failure with no errno
            raise EarmarkError(
                f"cannot make the socket {path}: {cause}. Choose another --socket."
            ) from None
        yield door


def _answers(path: Path) -> bool:
    """Whether something listens there that does not hold our lock."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(1)
        try:
            probe.connect(os.fspath(path))
        except (FileNotFoundError, ConnectionRefusedError):
            return False
    return True
