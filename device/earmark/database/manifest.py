"""The manifest: the one file of a database that changes, and the list of all the others."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from earmark.database.files import REPAIR, Damaged, open_regular
from earmark.errors import EarmarkError

FORMAT = 1
MANIFEST = "manifest.json"
KIND = "earmark-database"
MOST_DIMENSIONS = 1024

_MOST_SEGMENTS = 4
_LARGEST_BYTES = 16 << 20
_MOST_VALUES = 500_000  # parsed, even an empty list takes 64 bytes

Precision = Literal["float32", "int8"]
PRECISIONS: tuple[Precision, ...] = get_args(Precision)

# Each name ends in the start of its content's SHA-256. No other path is ever opened or deleted.
NAME_DIGITS = 20
_DIGEST = f"(?P<digest>[0-9a-f]{{{NAME_DIGITS}}})"
PATHS = {
    "model": re.compile(rf"model-{_DIGEST}\.tflite"),
    "tracks": re.compile(rf"tracks-{_DIGEST}\.bin"),
    "shard": re.compile(rf"shards/{_DIGEST}\.msgpack"),
    "index": re.compile(rf"index/{_DIGEST}\.bin"),
    "attachment": re.compile(rf"attachments/[a-z0-9_-]{{1,64}}-{_DIGEST}\.bin"),
}
SUBFOLDERS = ("shards", "index", "attachments")


class FutureFormat(EarmarkError):
    """A later Earmark wrote this database."""


@dataclass(frozen=True, slots=True)
class File:
    role: str  # a key of PATHS
    path: str  # below the folder, with forward slashes
    size: int
    sha256: str
    label: str = ""  # an attachment's name, or a digest of what a shard holds


@dataclass(frozen=True)
class Manifest:
    id: str  # a digest of everything else here, and so of the whole database
    dimensions: int
    precision: Precision
    files: tuple[File, ...]

    def having(self, role: str) -> list[File]:
        return [file for file in self.files if file.role == role]


def encode_manifest(dimensions: int, precision: Precision, files: list[File]) -> bytes:
    head = {"kind": KIND, "format": FORMAT, "dimensions": dimensions, "precision": precision}
    listed = [asdict(file) for file in files]
    head["id"] = manifest_id({**head, "files": listed})
    lines = ",\n".join(map(json.dumps, listed))
    return f'{json.dumps(head)[:-1]}, "files": [\n{lines}\n]}}\n'.encode()


def manifest_id(fields: dict[str, Any]) -> str:
    """Line endings and indentation do not count, so a checkout or an editor may change them."""
    others = {name: value for name, value in fields.items() if name != "id"}
    text = json.dumps(others, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:NAME_DIGITS]


def is_too_large(text: bytes) -> bool:
    return len(text) > _LARGEST_BYTES or sum(map(text.count, b",[{")) > _MOST_VALUES


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        with open_regular(path) as file:
            text = file.read(_LARGEST_BYTES + 1)
        if is_too_large(text):
            raise ValueError("it is too large")
        return _decode(json.loads(text), folder)
    except (FileNotFoundError, NotADirectoryError) as error:
        raise EarmarkError(
            f"there is no database at {folder}. Make one with `export-db MUSIC_FOLDER -o {folder}`."
        ) from error
    except OSError as error:
        raise EarmarkError(f"cannot read {path}: {error.strerror}.") from error
    except (Damaged, ValueError, RecursionError) as error:
        unparsed = isinstance(error, json.JSONDecodeError | UnicodeError | RecursionError)
        cause = "it is not JSON" if unparsed else error
        raise EarmarkError(f"{path} is damaged ({cause}). {REPAIR}") from error


def _decode(fields: Any, folder: Path) -> Manifest:
    version = _field(fields, "format", int)
    if version > FORMAT:
        raise FutureFormat(
            f"{folder} has database format {version}, and this Earmark reads up to {FORMAT}. "
            "Update Earmark."
        )
    if version < 1 or fields.get("kind") != KIND:
        raise ValueError("it is not an Earmark manifest")
    if fields.get("id") != manifest_id(fields):
        raise ValueError("checksum mismatch")
    manifest = Manifest(
        id=fields["id"],
        dimensions=_field(fields, "dimensions", int),
        precision=_field(fields, "precision", str),
        files=tuple(map(_file, _field(fields, "files", list))),
    )
    if not 0 < manifest.dimensions <= MOST_DIMENSIONS or manifest.precision not in PRECISIONS:
        raise ValueError("its fingerprints have an impossible shape")
    models, tables, segments = (len(manifest.having(role)) for role in ("model", "tracks", "index"))
    repeats = len({file.path for file in manifest.files}) < len(manifest.files)
    if models != 1 or tables != 1 or not 0 < segments <= _MOST_SEGMENTS or repeats:
        raise ValueError("it lists too few or too many files")
    return manifest


def _file(fields: Any) -> File:
    role, path, sha256, label = (
        _field(fields, name, str) for name in ("role", "path", "sha256", "label")
    )
    if role not in PATHS or not PATHS[role].fullmatch(path):
        raise ValueError(f"{path[:80]!r} is not a path that a database uses")
    if not 0 <= _field(fields, "size", int) < 1 << 48:
        raise ValueError(f"{path} has an impossible size")
    return File(role, path, fields["size"], sha256, label)


def _field(fields: Any, name: str, kind: type) -> Any:
    if not isinstance(fields, dict) or type(fields.get(name)) is not kind:
        raise ValueError(f"it has no valid {name!r}")
    return fields[name]
