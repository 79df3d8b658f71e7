"""Reads parts of files that may be missing, cut short, or not files at all."""

import hashlib
import os
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

REPAIR = "Run export-db again to replace it."

_BINARY = getattr(os, "O_BINARY", 0)
_NEVER_WAIT = getattr(os, "O_NONBLOCK", 0)  # for a writer, should the path become a pipe
_seek_lock = threading.Lock()


class Folder:
    """Follows an open database's folder when it is renamed to make room for another."""

    def __init__(self, path: Path) -> None:
        self._opened_at = os.fspath(path)
        self._descriptor: int | None = None
        if sys.platform == "linux":
            with suppress(OSError):
                self._descriptor = os.open(path, os.O_PATH)

    def locate(self) -> str:
        """Where it is now, on Linux. Elsewhere, or once it is deleted, where it was opened."""
        with suppress(OSError):
            if self._descriptor is not None and os.fstat(self._descriptor).st_nlink:
                return os.readlink(f"/proc/self/fd/{self._descriptor}")  # noqa: PTH115
        return self._opened_at

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


class Damaged(Exception):
    """Holds the cause alone. Whoever catches it knows which file it was."""


@contextmanager
def as_damage() -> Iterator[None]:
    """To a reader, a file that the disk cannot deliver is as good as damaged."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError) as error:
        raise Damaged("it is missing") from error
    except OSError as error:
        raise Damaged(error.strerror) from error


def regular_size(path: Path | str) -> int:
    """A link could lead out of the folder, and a device or a pipe has no end."""
    status = os.lstat(path)
    if not stat.S_ISREG(status.st_mode):
        raise Damaged("it is a link" if stat.S_ISLNK(status.st_mode) else "it is not a plain file")
    return status.st_size


def open_regular(path: Path | str) -> FileIO:
    regular_size(path)
    return FileIO(os.open(path, os.O_RDONLY | _BINARY | _NEVER_WAIT))


def open_for_pieces(path: Path | str) -> FileIO:
    """Open a file for small reads at scattered places, where reading ahead only costs time."""
    with as_damage():
        file = open_regular(path)
        if hasattr(os, "posix_fadvise"):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
        return file


def read_at(file: FileIO, offset: int, size: int) -> bytes:
    """Up to `size` bytes, from any thread. Unlike mapped pages, they are soon given back."""
    try:
        if hasattr(os, "pread"):
            return os.pread(file.fileno(), size, offset)
        with _seek_lock:
            file.seek(offset)
            return file.read(size)
    except OSError as error:
        raise Damaged(error.strerror) from error


def check_size(path: Path | str, size: int) -> None:
    with as_damage():
        found = regular_size(path)
    if found != size:
        cause = "truncated" if found < size else "too long"
        raise Damaged(f"{cause}: {found:,} bytes, not {size:,}")


def check_content(path: Path, size: int, sha256: str) -> None:
    check_size(path, size)
    if file_sha256(path) != sha256:
        raise Damaged("checksum mismatch")


def file_sha256(path: Path) -> str:
    with as_damage(), open_regular(path) as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
