"""Locks on files. The kernel frees one however its holder dies."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from earmark.errors import EarmarkError


@contextlib.contextmanager
def locked(path: Path, *, if_taken: str) -> Iterator[None]:
    """The file stays afterwards: removing it would let two later daemons lock two files."""
    import fcntl

    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW, 0o660)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise EarmarkError(if_taken) from None
        yield
    finally:
        os.close(descriptor)
