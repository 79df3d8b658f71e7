"""Finds every music file once, whatever links lead to it."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from earmark_export.collection.kinds import is_junk_folder, may_be_music

MOUNT_TABLE = Path("/proc/self/mounts")


class Mounts:
    """Linux's table is read too, since `ismount` misses a folder bound from the same drive."""

    def __init__(self) -> None:
        self._listed: set[Path] = set()
        with suppress(OSError):
            lines = MOUNT_TABLE.read_bytes().rstrip(b"\n").split(b"\n")
            self._listed = {_unescape(field) for line in lines for field in line.split(b" ")[1:2]}

    def __contains__(self, path: Path) -> bool:
        return path in self._listed or os.path.ismount(path)

    def holding(self, real: Path) -> Path:
        return next((path for path in (real, *real.parents) if path in self), real)


def _unescape(field: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda m: bytes([int(m[1], 8)]), field)))


class Stamp(NamedTuple):
    """What differs once a file has been written to."""

    size: int
    modified_ns: int
    changed_ns: int  # catches taggers that put the modification time back

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        # Windows' time zero, in 1601, would not fit SQLite's integers.
        return cls(status.st_size, status.st_mtime_ns % 2**63, status.st_ctime_ns % 2**63)


class Found(NamedTuple):
    folder: Path  # as it was given to the exporter
    path: Path
    volume: Path  # where its drive is mounted
    stamp: Stamp


class Unreachable(NamedTuple):
    """What lies at or below `path` may well exist, though it cannot be seen now."""

    folder: Path
    path: Path
    cause: str


class Walk:
    """Follows links last, so that a file goes by its real name if that is in the collection."""

    def __init__(self, folders: Iterable[Path], *, avoid: Iterable[Path] = ()) -> None:
        self._waiting = deque((folder, folder) for folder in sorted(folders))
        self._avoided = {_real(path) for path in avoid}
        self._mounts = Mounts()
        self._visited: set[Path] = set()
        self.nested: set[Path] = set()  # folders that were read as part of another

    def __iter__(self) -> Iterator[Found | Unreachable]:
        while self._waiting:
            folder, top = self._waiting.popleft()
            if top == folder and _real(top) in self._visited:
                self.nested.add(folder)
            directories = [top]
            while directories:
                yield from self._read(folder, directories.pop(), directories)

    def _read(
        self, folder: Path, directory: Path, deeper: list[Path]
    ) -> Iterator[Found | Unreachable]:
        real = _real(directory)
        if real in self._visited or real in self._avoided:
            return
        try:
            entries = sorted(os.scandir(directory), key=lambda entry: entry.name)
        except OSError as error:
            yield Unreachable(folder, directory, cause_of(error))
            return
        self._visited.add(real)
        volume = self._mounts.holding(real)
        for entry in entries:
            path = directory / entry.name
            try:
                if entry.is_dir():
                    if is_junk_folder(entry.name):
                        continue
                    if not entry.is_symlink():
                        deeper.append(path)
                    elif not real.is_relative_to(_real(path)):  # a link upwards is a loop
                        self._waiting.append((folder, path))
                elif real / entry.name in self._avoided:
                    continue
                elif may_be_music(path):
                    home = self._mounts.holding(_real(path)) if entry.is_symlink() else volume
                    yield Found(folder, path, home, Stamp.of(path))
                elif entry.is_symlink():
                    path.stat()  # it may lead to a folder on a drive that is away
            except OSError as error:
                yield Unreachable(folder, path, cause_of(error))


def cause_of(error: OSError) -> str:
    return (error.strerror or str(error)).lower()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike Path.resolve, it accepts a loop
