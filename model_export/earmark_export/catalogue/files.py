"""Records what became of each file: its tracks and its cover, or why it has none."""

import json
import os
import posixpath
from collections.abc import Iterator, Mapping
from pathlib import Path
from sqlite3 import Connection
from typing import Literal

from earmark import __version__
from earmark.database.covers import cover_id
from earmark.errors import EarmarkError
from earmark_export.catalogue.recordings import forget_recording, store_recording
from earmark_export.collection.walk import Found
from earmark_export.workers.extractor import Extracted, Skipped

Change = Literal["added", "changed", "retagged", "moved", "unchanged"]

# A file's parts go with it. Its recipe is the one that the scan worked out.
_REPLACE = """
REPLACE INTO files SELECT folder, path, volume, size, modified_ns, changed_ns, ?3, ?4, ?5, recipe,
    ?6, ?7
FROM found WHERE folder = ?1 AND path = ?2
"""


def file_key(folder: Path, path: Path) -> tuple[bytes, bytes]:
    below = "/".join(path.parts[len(folder.parts) :])  # several times quicker than relative_to
    return os.fsencode(folder), os.fsencode(below)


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
    key = file_key(file.folder, file.path)
    before = catalogue.execute(
        "SELECT parts.digest, raw_tags, cover FROM parts JOIN files USING (folder, path)"
        " WHERE folder = ? AND path = ? ORDER BY place",
        key,
    ).fetchall()
    if extracted.was_misread:
        forget_recording(catalogue, extracted.digest)
    for digest, recording in extracted.recordings.items():
        store_recording(catalogue, digest, network_id, recording)
    catalogue.executemany("REPLACE INTO unusable VALUES (?, ?)", extracted.unusable.items())
    if cover := extracted.cover and cover_id(extracted.cover):
        catalogue.execute("INSERT OR IGNORE INTO covers VALUES (?, ?)", [cover, extracted.cover])
    notes = json.dumps(extracted.notes) if extracted.notes else None
    catalogue.execute(_REPLACE, [*key, extracted.digest, None, None, cover, notes])
    for place, (digest, tags) in extracted.parts.items():
        catalogue.execute(
            "INSERT INTO parts (folder, path, place, directory, digest, raw_tags)"
            " VALUES (?, ?, ?, ?, ?, ?)",
            [*key, place, posixpath.dirname(key[1]), digest, json.dumps(tags)],
        )
    if not before:
        return "moved" if _claim_missing(catalogue, extracted.digest) else "added"
    now = [(digest, tags, cover) for digest, tags in extracted.parts.values()]
    if extracted.recordings or [part[0] for part in before] != [part[0] for part in now]:
        return "changed"
    is_same = now == [(digest, json.loads(tags), cover) for digest, tags, cover in before]
    return "unchanged" if is_same else "retagged"


def record_skipped(catalogue: Connection, file: Found, skipped: Skipped) -> None:
    """After a fault that may pass, whatever was known of the file's audio stands."""
    key = file_key(file.folder, file.path)
    if skipped.may_pass:
        catalogue.execute("DELETE FROM files WHERE folder = ? AND path = ? AND digest IS NULL", key)
    else:
        catalogue.execute(_REPLACE, [*key, None, skipped.cause, __version__, None, None])


def skipped_files(catalogue: Connection) -> Iterator[tuple[Path, str]]:
    for folder, path, cause in catalogue.execute(
        "SELECT folder, path, problem FROM files WHERE problem NOT NULL"
    ):
        yield to_path(folder, path), cause


def notes_on_files(catalogue: Connection) -> set[str]:
    """The sheets, pictures and single tracks that could not be used."""
    rows = catalogue.execute("SELECT notes FROM files WHERE notes NOT NULL")
    return {note for (notes,) in rows for note in json.loads(notes)}


def digests_from_format_1(catalogue: Connection) -> frozenset[str]:
    rows = catalogue.execute("SELECT digest FROM files WHERE recipe IS NULL AND digest NOT NULL")
    return frozenset(digest for (digest,) in rows)


def files_without_rows(catalogue: Connection, network_id: str) -> Iterator[Path]:
    """Files that have been fingerprinted, but only by another network."""
    for columns in catalogue.execute(
        "SELECT DISTINCT folder, path FROM parts WHERE NOT EXISTS"
        " (SELECT 1 FROM fingerprints WHERE digest = parts.digest AND network_id = ?)",
        [network_id],
    ):
        yield to_path(*columns)


class StoredCovers(Mapping[str, bytes]):
    """These covers of the catalogue, each read when it is asked for."""

    def __init__(self, catalogue: Connection, ids: set[str]) -> None:
        self._catalogue, self._ids = catalogue, ids

    def __iter__(self) -> Iterator[str]:
        return iter(self._ids)

    def __len__(self) -> int:
        return len(self._ids)

    def __getitem__(self, cover: str) -> bytes:
        row = self._catalogue.execute("SELECT jpeg FROM covers WHERE id = ?", [cover]).fetchone()
        if row is None or cover_id(row[0]) != cover:
            self._catalogue.execute("DELETE FROM covers WHERE id = ?", [cover])
            self._catalogue.execute(
                "UPDATE files SET cover = NULL, recipe = 'damaged' WHERE cover = ?", [cover]
            )
            self._catalogue.commit()
            raise EarmarkError("a cover in the catalogue is damaged. Run again to make it anew.")
        return row[0]


def _claim_missing(catalogue: Connection, digest: str) -> bool:
    claimed = catalogue.execute(
        "UPDATE missing SET moved = 1 WHERE rowid ="
        " (SELECT rowid FROM missing WHERE digest = ? AND NOT moved ORDER BY away)",
        [digest],
    )
    return claimed.rowcount > 0
