"""The folders that a catalogue remembers."""

import os
from collections.abc import Sequence
from pathlib import Path
from sqlite3 import Connection

from earmark.errors import EarmarkError


def remembered_folders(catalogue: Connection) -> list[Path]:
    rows = catalogue.execute("SELECT path FROM folders ORDER BY path")
    return [Path(os.fsdecode(path)) for (path,) in rows]


def remember(catalogue: Connection, given: Path) -> None:
    """One that is known already may be away; a new one must be there."""
    if _same_folder(given, remembered_folders(catalogue)) is not None:
        return
    if not given.is_dir():
        raise EarmarkError(
            f"{given} is not a folder. Give the folder that holds the music."
            if given.exists()
            else f"the folder {given} does not exist."
        )
    catalogue.execute("INSERT INTO folders VALUES (?)", [os.fsencode(_absolute(given))])


def forget(catalogue: Connection, given: Path) -> int:
    """Drop a folder, or a drive that is away from within one. Return how many files went."""
    folders = remembered_folders(catalogue)
    if (folder := _same_folder(given, folders)) is not None:
        key = [os.fsencode(folder)]
        catalogue.execute("DELETE FROM folders WHERE path = ?", key)
        (count,) = catalogue.execute("SELECT count(digest) FROM files WHERE folder = ?", key)
        catalogue.execute("DELETE FROM files WHERE folder = ?", key)
        return count[0]
    if not os.path.ismount(given):
        key = [os.fsencode(os.path.realpath(given))]
        if count := catalogue.execute("DELETE FROM files WHERE volume = ?", key).rowcount:
            return count
    listing = "".join(f"\n  {folder}" for folder in folders) or " none"
    raise EarmarkError(f"cannot forget {given}. The remembered folders are:{listing}")


def _same_folder(given: Path, folders: Sequence[Path]) -> Path | None:
    real = os.path.realpath(given)
    return next((folder for folder in folders if os.path.realpath(folder) == real), None)


def _absolute(path: Path) -> Path:
    """Keeps a link's own name, which begins each track's `source`."""
    return path.resolve() if ".." in path.parts else path.absolute()
