"""What a catalogue remembers of the command line: folders, exclusions, encodings and the model."""

import json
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


def is_within_remembered(catalogue: Connection, given: Path) -> bool:
    real = Path(os.path.realpath(given))
    tops = map(os.path.realpath, remembered_folders(catalogue))
    return given.is_dir() and any(map(real.is_relative_to, tops))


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


# Networks that were once the default, which a catalogue may also have been given by name.
_SUPERSEDED_NETWORKS = frozenset(
    {"11a023b70e0a83b9b887e34beae1f6858f85b71f6d2c7fc9e5948aad10b0c4ef"}
)


@dataclass(frozen=True)
class ChosenModel:
    data: bytes
    network_id: str
    is_superseded: bool  # an earlier release's default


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
    network_id = Model(data, origin=origin).network_id
    is_superseded = False
    is_ours = is_default or network_id in _SUPERSEDED_NETWORKS
    if is_ours and data != (shipped := read_model(DEFAULT_MODEL)):
        is_superseded = len({unpack_model(one, origin=origin)[0] for one in (data, shipped)}) > 1
        if is_default and not is_superseded:
            data = shipped  # a better calibration costs nothing
    keep_setting(catalogue, "model", data)
    keep_setting(catalogue, "model is default", is_default)
    return ChosenModel(data, network_id, is_superseded)


def choose_precision(
    catalogue: Connection, asked: Precision | None, previous: Manifest | None
) -> Precision:
    """A database's own precision comes before the catalogue's, which may feed several."""
    existing = previous.precision if previous else None
    precision = asked or existing or setting(catalogue, "precision") or "float32"
    keep_setting(catalogue, "precision", precision)
    return precision


def choose_exclusions(catalogue: Connection, added: Sequence[str], *, clear: bool) -> list[str]:
    kept = [] if clear else json.loads(setting(catalogue, "exclusions") or "[]")
    patterns = list(dict.fromkeys([*kept, *added]))
    keep_setting(catalogue, "exclusions", json.dumps(patterns))
    return patterns


def choose_covers(catalogue: Connection, asked: bool | None) -> bool:
    if asked is not None:
        keep_setting(catalogue, "no covers", not asked)
    return not setting(catalogue, "no covers")


class TagEncodings:
    """The code page that was chosen for each folder and all below it. "auto" is none."""

    def __init__(self, catalogue: Connection) -> None:
        self._catalogue = catalogue
        self._chosen: dict[str, str] = json.loads(setting(catalogue, "tag encodings") or "{}")

    def choose(self, encoding: str, folders: Sequence[Path]) -> None:
        """With no folders, it is for every one."""
        for top in [os.path.realpath(folder) for folder in folders] or [""]:
            others = (one for one in self._chosen if top and not Path(one).is_relative_to(top))
            self._chosen = {one: self._chosen[one] for one in others} | {top: encoding}
        keep_setting(self._catalogue, "tag encodings", json.dumps(self._chosen))
        self._catalogue.execute("UPDATE parts SET tags = NULL")

    def of(self, directory: Path) -> str | None:
        if not self._chosen:
            return None
        real = Path(os.path.realpath(directory))
        places = (*map(str, (real, *real.parents)), "")
        encoding = next(filter(None, map(self._chosen.get, places)), "auto")
        return None if encoding == "auto" else encoding


def setting(catalogue: Connection, name: str) -> Any:
    row = catalogue.execute("SELECT value FROM settings WHERE name = ?", [name]).fetchone()
    return row and row[0]


def keep_setting(catalogue: Connection, name: str, value: bytes | str | bool) -> None:
    if value != setting(catalogue, name):
        catalogue.execute("REPLACE INTO settings VALUES (?, ?)", [name, value])
