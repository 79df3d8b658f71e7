"""Reads a bundle's files, from its tar file or from the folder that it unpacks to."""

import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO

from earmark_tools.updater.listing import TOP, Damaged, inside

Opener = Callable[[str], IO[bytes] | None]  # None for a file that is not there


@contextmanager
def open_source(path: Path) -> Iterator[Opener]:
    if path.is_dir():
        yield partial(_open_in_folder, path.resolve())
        return
    with tarfile.open(path, "r:") as archive:
        members = _plain_files(archive)
        yield lambda name: archive.extractfile(members[name]) if name in members else None


def _open_in_folder(folder: Path, name: str) -> IO[bytes] | None:
    path = folder / name
    if path.is_symlink() or path.resolve() != path:
        raise Damaged(f"{name} leads through a link")
    return path.open("rb") if path.is_file() else None


def _plain_files(archive: tarfile.TarFile) -> dict[str, tarfile.TarInfo]:
    """We never extract a member by its own name, but someone's `tar -x` would."""
    members = {}
    for member in archive:
        top, _, name = inside(member.name).partition("/")
        if top != TOP:
            raise Damaged(f"{member.name[:80]!r} is outside {TOP}/")
        if member.isfile():
            members[name] = member
        elif not member.isdir():
            raise Damaged(f"{member.name[:80]!r} is a link or a device")
    return members
