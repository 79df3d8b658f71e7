"""Finds every music file once, whatever links lead to it, with the sheets and pictures by it."""

import os
import re
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from earmark_export.collection.covers import PICTURE_SUFFIXES, front_pictures
from earmark_export.collection.kinds import Exclusions, is_junk, may_be_music, unwanted_folder_kind
from earmark_export.collection.names import is_generic, is_part_of_album

MOUNT_TABLE = Path("/proc/self/mounts")
_ARTWORK_FOLDERS = frozenset({"art", "artwork", "cover", "covers", "scans"})


class Mounts:
    """Linux's table is read too, since `ismount` misses a folder bound from the same drive."""

    def __init__(self) -> None:
        self._listed: set[Path] = set()
        self._holders: dict[Path, Path] = {}
        with suppress(OSError):
            lines = MOUNT_TABLE.read_bytes().rstrip(b"\n").split(b"\n")
            self._listed = {_unescape(field) for line in lines for field in line.split(b" ")[1:2]}

    def __contains__(self, path: Path) -> bool:
        return path in self._listed or os.path.ismount(path)

    def holding(self, real: Path) -> Path:
        if real not in self._holders:
            is_top = real == real.parent or real in self
            self._holders[real] = real if is_top else self.holding(real.parent)
        return self._holders[real]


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


Pictures = tuple[tuple[Path, Stamp], ...]


class Found(NamedTuple):
    folder: Path  # as it was given to the exporter
    path: Path
    volume: Path  # where its drive is mounted
    stamp: Stamp
    pictures: Pictures = ()  # that may be its cover, the likeliest first


class FoundSheet(NamedTuple):
    path: Path
    stamp: Stamp


class PassedOver(NamedTuple):
    folder: Path
    path: Path
    kind: str  # as the summary counts it
    is_unwanted: bool = False  # though it may be music


class Unreachable(NamedTuple):
    """What lies at or below `path` may well exist, though it cannot be seen now."""

    folder: Path
    path: Path
    cause: str


Item = Found | FoundSheet | PassedOver | Unreachable


@dataclass
class _Directory:
    """What one directory holds, by kind."""

    music: list[Found] = field(default_factory=list)
    pictures: list[Path] = field(default_factory=list)
    deeper: list[Path] = field(default_factory=list)


class Walk:
    """Follows links last, so that a file goes by its real name if that is in the collection."""

    def __init__(
        self, folders: Iterable[Path], *, avoid: Iterable[Path] = (), exclude: Iterable[str] = ()
    ) -> None:
        self.folders = sorted(folders)
        self.nested: set[Path] = set()  # folders that were read as part of another
        self._waiting = deque((folder, folder) for folder in self.folders)
        self._avoided = {_real(path) for path in avoid}
        self._avoided_names = {path.name for path in self._avoided}
        self._exclusions = Exclusions(exclude)
        self._mounts = Mounts()
        self._visited: set[Path] = set()

    def __iter__(self) -> Iterator[Item]:
        while self._waiting:
            folder, top = self._waiting.popleft()
            if top == folder and _real(top) in self._visited:
                self.nested.add(folder)
            directories: list[tuple[Path, Pictures]] = [(top, ())]
            while directories:
                (directory, of_album), held = directories.pop(), _Directory()
                yield from self._read(folder, directory, held)
                discs = {path for path in held.deeper if is_part_of_album(path.name)}
                is_album = directory != folder and not is_generic(directory.name)
                fronts = _fronts(held, is_album) + of_album if held.music or discs else ()
                directories += [(path, fronts if path in discs else ()) for path in held.deeper]
                named = {picture.stem.lower(): picture for picture in held.pictures}
                for file in held.music:
                    own = named and named.get(file.path.stem.lower())
                    yield file._replace(pictures=_stamped([own]) + fronts if own else fronts)

    def _read(self, folder: Path, directory: Path, held: _Directory) -> Iterator[Item]:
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
                if entry.name in self._avoided_names and real / entry.name in self._avoided:
                    continue
                if pattern := self._exclusions.matching(folder, path):
                    yield PassedOver(folder, path, f"excluded by {pattern}", is_unwanted=True)
                elif entry.is_dir():
                    if kind := unwanted_folder_kind(path):
                        yield PassedOver(folder, path, kind, is_unwanted=True)
                    elif not entry.is_symlink():
                        held.deeper.append(path)
                    elif not real.is_relative_to(_real(path)):  # a link upwards is a loop
                        self._waiting.append((folder, path))
                elif may_be_music(path):
                    home = (
                        self._mounts.holding(_real(path).parent) if entry.is_symlink() else volume
                    )
                    held.music.append(Found(folder, path, home, Stamp.of(path)))
                else:
                    yield _not_music(folder, path, entry, held)
            except OSError as error:
                yield Unreachable(folder, path, cause_of(error))


def _not_music(
    folder: Path, path: Path, entry: os.DirEntry[str], held: _Directory
) -> FoundSheet | PassedOver:
    if entry.is_symlink():
        path.stat()  # it may lead to a folder on a drive that is away
    suffix = path.suffix.lower()
    if is_junk(entry.name) or not entry.is_file():
        return PassedOver(folder, path, "system file")
    if suffix == ".cue":
        return FoundSheet(path, Stamp.of(path))
    if suffix in PICTURE_SUFFIXES:
        held.pictures.append(path)
        return PassedOver(folder, path, "picture")
    return PassedOver(folder, path, suffix if 1 < len(suffix) <= 12 else "other file")


def _fronts(held: _Directory, is_album: bool) -> Pictures:
    """A lone picture among downloads could be anybody's photograph."""
    fronts = front_pictures(held.pictures, or_only=is_album)
    for artwork in (path for path in held.deeper if path.name.lower() in _ARTWORK_FOLDERS):
        with suppress(OSError):
            files = (
                path for path in artwork.iterdir() if path.is_file() and not is_junk(path.name)
            )
            scans = sorted(path for path in files if path.suffix.lower() in PICTURE_SUFFIXES)
            fronts += front_pictures(scans, or_only=False)
    return _stamped(fronts)


def _stamped(pictures: Iterable[Path]) -> Pictures:
    stamped = []
    for path in pictures:
        with suppress(OSError):
            stamped.append((path, Stamp.of(path)))
    return tuple(stamped)


def cause_of(error: OSError) -> str:
    return (error.strerror or str(error)).lower()


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))  # unlike Path.resolve, it accepts a loop
