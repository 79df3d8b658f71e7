"""How paths are written in the catalogue."""

import os
from pathlib import Path

from earmark_export.collection.walk import Found


def file_columns(file: Found) -> tuple[bytes, bytes, bytes, int, int, int]:
    """The first six columns of `files`."""
    return *file_key(file.folder, file.path), os.fsencode(file.volume), *file.stamp


def file_key(folder: Path, path: Path) -> tuple[bytes, bytes]:
    return os.fsencode(folder), os.fsencode(path.relative_to(folder).as_posix())


def at_or_below(folder: Path, path: Path) -> tuple[str, *tuple[bytes, ...]]:
    """An SQL condition on the columns `folder` and `path`, and then its values."""
    top, below = file_key(folder, path)
    if path == folder:
        return "folder = ?", top
    # The index narrows the range, which ends at "0" because that is the byte after "/".
    condition = "folder = ?1 AND path >= ?2 AND path < ?3 AND (path = ?2 OR path > ?4)"
    return condition, top, below, below + b"0", below + b"/"


def to_path(*columns: bytes) -> Path:
    return Path(*map(os.fsdecode, columns))
