"""The folders that a catalogue remembers."""

import os
from collections.abc import Sequence
from pathlib import Path
from sqlite3 import Connection

from earmark.errors import EarmarkError
from earmark_export.catalogue.columns import at_or_below, to_path
from earmark_export.collection.mounts import Mounts


def remembered_folders(catalogue: Connection) -> list[Path]:
    rows = catalogue.execute("SELECT path FROM folders ORDER BY path")
    return [to_path(path) for (path,) in rows]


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
    """Drop a folder, or a part of one that is out of reach. Return how many files went."""
    folders = remembered_folders(catalogue)
    if (folder := _same_folder(given, folders)) is not None:
        catalogue.execute("DELETE FROM folders WHERE path = ?", [os.fsencode(folder)])
        return _drop(catalogue, *at_or_below(folder, folder))
    count, path = 0, _absolute(given)
    if path not in Mounts():
        count += _drop(catalogue, "volume = ?", os.fsencode(os.path.realpath(path)))
    if not os.access(path, os.R_OK):
        for folder in filter(path.is_relative_to, folders):
            count += _drop(catalogue, *at_or_below(folder, path))
    if not count:
        listing = "".join(f"\n  {folder}" for folder in folders) or " none"
        raise EarmarkError(f"cannot forget {given}. The remembered folders are:{listing}")
    return count


def _drop(catalogue: Connection, condition: str, *values: bytes) -> int:
    catalogue.execute(f"DELETE FROM files WHERE digest IS NULL AND {condition}", values)
    return catalogue.execute(f"DELETE FROM files WHERE {condition}", values).rowcount


def _same_folder(given: Path, folders: Sequence[Path]) -> Path | None:
    real = os.path.realpath(given)
    return next((folder for folder in folders if os.path.realpath(folder) == real), None)


def _absolute(path: Path) -> Path:
    """Keeps a link's own name, which begins each track's `source`."""
    return path.resolve() if ".." in path.parts else path.absolute()
