"""What a catalogue remembers of the command line: the folders, the model and the precision."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from earmark.database.manifest import Manifest, Precision
from earmark.errors import EarmarkError
from earmark.fingerprint.model import DEFAULT_MODEL, Model, read_model, unpack_model
from earmark_export.catalogue.files import at_or_below, to_path
from earmark_export.collection.walk import Mounts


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


@dataclass(frozen=True)
class ChosenModel:
    data: bytes
    network_id: str
    is_former_default: bool  # an earlier release's, which nobody asked for by name


def choose_model(catalogue: Connection, asked: Path | None) -> ChosenModel:
    """The catalogue holds its own copy, so neither a lost file nor a release changes the model.

    Another network means decoding every file again, and only the user may decide on that.
    """
    kept = setting(catalogue, "model")
    if asked is not None or kept is None:
        path = asked or DEFAULT_MODEL
        data, origin, is_default = read_model(path), str(path), path == DEFAULT_MODEL
    else:
        data, origin = kept, "the catalogue's model"
        is_default = bool(setting(catalogue, "model is default"))
    is_former_default = False
    if is_default and data != (shipped := read_model(DEFAULT_MODEL)):
        networks = {unpack_model(one, origin=origin)[0] for one in (data, shipped)}
        is_former_default = len(networks) > 1
        data = data if is_former_default else shipped  # a better calibration costs nothing
    network_id = Model(data, origin=origin).network_id
    keep_setting(catalogue, "model", data)
    keep_setting(catalogue, "model is default", is_default)
    return ChosenModel(data, network_id, is_former_default)


def choose_precision(
    catalogue: Connection, asked: Precision | None, previous: Manifest | None
) -> Precision:
    """A database's own precision comes before the catalogue's, which may feed several."""
    existing = previous.precision if previous else None
    precision = asked or existing or setting(catalogue, "precision") or "float32"
    keep_setting(catalogue, "precision", precision)
    return precision


def setting(catalogue: Connection, name: str) -> Any:
    row = catalogue.execute("SELECT value FROM settings WHERE name = ?", [name]).fetchone()
    return row and row[0]


def keep_setting(catalogue: Connection, name: str, value: bytes | str | bool) -> None:
    if value != setting(catalogue, name):
        catalogue.execute("REPLACE INTO settings VALUES (?, ?)", [name, value])
