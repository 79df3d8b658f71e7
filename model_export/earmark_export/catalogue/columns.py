"""How paths are written in the catalogue."""

import os
from pathlib import Path

from earmark_export.collection.walk import Found


def file_columns(file: Found) -> tuple[bytes, bytes, bytes, int, int, int]:
    """The first six columns of `files`."""
    return *file_key(file.folder, file.path), os.fsencode(file.volume), *file.stamp


def file_key(folder: Path, path: Path) -> tuple[bytes, bytes]:
    return os.fsencode(folder), os.fsencode(path.relative_to(folder).as_posix())


def to_path(*columns: bytes) -> Path:
    return Path(*map(os.fsdecode, columns))
