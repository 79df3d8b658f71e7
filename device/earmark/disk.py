"""Files that must hold through a crash or a power cut: a lock, a marker, and a small record."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

from earmark.errors import EarmarkError


@contextlib.contextmanager
def locked(path: Path, *, if_taken: str) -> Iterator[None]:
    """The kernel frees the lock however its holder dies.

    The file stays afterwards: removing it would let two later daemons lock two files.
    """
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


def set_marker(path: Path, *, present: bool) -> None:
    """Make or remove an empty file, and return once the disk itself has that."""
    if present:
        # The entry of each new folder lies in its parent.
        changed = [path, *(folder for folder in path.parents if not folder.exists())]
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
        for each in (path, *(each.parent for each in changed)):
            _sync(each)
    elif os.path.lexists(path):
        path.unlink()
        _sync(path.parent)


def replace_file(path: Path, data: bytes) -> None:
    """A power cut leaves the old contents or the new, and once this returns, the new."""
    draft = path.with_name(f"{path.name}.new")
    draft.write_bytes(data)
    replace_with(path, draft)


def replace_with(path: Path, draft: Path) -> None:
    """The same, from a finished file on the same disk."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        os.close(descriptor)
