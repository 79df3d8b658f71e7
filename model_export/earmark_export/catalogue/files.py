"""Records what became of each file."""

import os
from collections.abc import Iterator
from pathlib import Path
from sqlite3 import Connection
from typing import Literal

from earmark import __version__
from earmark_export.catalogue.recordings import store_recording
from earmark_export.collection.tags import Tags
from earmark_export.collection.walk import Found
from earmark_export.workers.extractor import Extracted, Skipped

Change = Literal["added", "changed", "retagged", "moved", "unchanged"]

_REPLACE = "REPLACE INTO files VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"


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


def record_extracted(
    catalogue: Connection, file: Found, extracted: Extracted, network_id: str
) -> Change:
    before = catalogue.execute(
        "SELECT digest, title, artist, album, genre FROM files"
        " WHERE folder = ? AND path = ? AND digest NOT NULL",
        file_key(file.folder, file.path),
    ).fetchone()
    if extracted.recording:
        store_recording(catalogue, extracted.digest, network_id, extracted.recording)
    catalogue.execute(
        _REPLACE, [*file_columns(file), extracted.digest, *extracted.tags, None, None]
    )
    if before is None:
        return "moved" if _claim_missing(catalogue, extracted.digest) else "added"
    if before[0] != extracted.digest or extracted.recording:
        return "changed"
    return "unchanged" if before[1:] == extracted.tags else "retagged"


def record_skipped(catalogue: Connection, file: Found, skipped: Skipped) -> None:
    """After a fault that may pass, whatever was known of the file's audio stands."""
    if skipped.may_pass:
        catalogue.execute(
            "DELETE FROM files WHERE folder = ? AND path = ? AND digest IS NULL",
            file_key(file.folder, file.path),
        )
    else:
        catalogue.execute(
            _REPLACE, [*file_columns(file), None, *Tags(), skipped.cause, __version__]
        )


def skipped_files(catalogue: Connection) -> Iterator[tuple[Path, str]]:
    for folder, path, cause in catalogue.execute(
        "SELECT folder, path, problem FROM files WHERE problem NOT NULL"
    ):
        yield to_path(folder, path), cause


def files_without_rows(catalogue: Connection, network_id: str) -> Iterator[Path]:
    """Files that have been fingerprinted, but only by another network."""
    for columns in catalogue.execute(
        "SELECT folder, path FROM files WHERE digest NOT NULL AND NOT EXISTS"
        " (SELECT 1 FROM fingerprints WHERE digest = files.digest AND network_id = ?)",
        [network_id],
    ):
        yield to_path(*columns)


def _claim_missing(catalogue: Connection, digest: str) -> bool:
    claimed = catalogue.execute(
        "UPDATE missing SET moved = 1 WHERE rowid ="
        " (SELECT rowid FROM missing WHERE digest = ? AND NOT moved ORDER BY away)",
        [digest],
    )
    return claimed.rowcount > 0
