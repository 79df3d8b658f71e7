"""Choices that hold until they are made again: the model and the precision."""

from dataclasses import dataclass
from pathlib import Path
from sqlite3 import Connection
from typing import Any

from earmark.database.manifest import Manifest, Precision
from earmark.fingerprint.model import DEFAULT_MODEL, Model, read_model, unpack_model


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
