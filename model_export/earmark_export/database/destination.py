"""Decides whether a folder, and each file in it, is ours to change."""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from earmark.database.contents import refuse_linked_subfolders
from earmark.database.files import Damaged, file_sha256
from earmark.database.manifest import PATHS, SUBFOLDERS, FutureFormat, Manifest, read_manifest
from earmark.errors import EarmarkError

PARTIAL = re.compile(r"\.earmark-[0-9a-f]{16}\.partial")
_DESKTOP_LITTER = {"lost+found", "Thumbs.db", "desktop.ini", "System Volume Information"}


def check_destination(folder: Path) -> Manifest | None:
    """Refuse a folder that is in use for something else. Return its manifest, if that is sound."""
    if not folder.exists():
        return None
    if not folder.is_dir():
        raise EarmarkError(f"{folder} is a file, and a database is a folder. Choose another name.")
    refuse_linked_subfolders(folder)
    try:
        return read_manifest(folder)
    except FutureFormat:
        raise
    except EarmarkError:
        pass
    paths = [p for p in list_files(folder) if not p.startswith(".") and p not in _DESKTOP_LITTER]
    if paths and not any(is_named_for_its_content(folder, path) for path in paths):
        raise EarmarkError(
            f"{folder} holds other things, such as {paths[0]}, and no database. "
            "Choose a new or empty folder."
        )
    return None


def list_files(folder: Path) -> Iterator[str]:
    """Whatever lies where a database's files do, by its path as a manifest would spell it."""
    for child in sorted(folder.iterdir()):
        if child.name in SUBFOLDERS and child.is_dir():
            yield from (f"{child.name}/{file.name}" for file in sorted(child.iterdir()))
        else:
            yield child.name


def is_named_for_its_content(folder: Path, path: str) -> bool:
    """This tells the files that an interrupted export left from any that only look like them."""
    for pattern in PATHS.values():
        if named := pattern.fullmatch(path):
            with suppress(Damaged):
                return file_sha256(folder / path).startswith(named["digest"])
    return False


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other exports out. The system lets go of the lock when a process dies."""
    busy = EarmarkError(f"another export is writing to {folder}. Wait for it to finish.")
    if sys.platform == "win32":
        try:  # Windows cannot lock a folder; it deletes this file when the last holder closes it
            holder = os.open(folder / ".earmark-lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
        except FileExistsError:
            with suppress(OSError):  # fails while it is held, so only a power cut's is removed
                (folder / ".earmark-lock").unlink()
            raise busy from None
    else:
        import fcntl

        holder = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(holder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(holder)
            raise busy from None
        except OSError:
            pass  # some network file systems cannot lock a folder
    try:
        yield
    finally:
        os.close(holder)
