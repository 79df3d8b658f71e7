"""Opens a catalogue: its format, its lock and its errors."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from earmark.errors import EarmarkError

FORMAT = 1
_APPLICATION_ID = int.from_bytes(b"EARM")
_LOCK_WAIT_S = 1.0

# Paths are the file system's own bytes, which need not be UTF-8. Large values go last in a row.
_SCHEMA = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value NOT NULL);
CREATE TABLE folders (path BLOB PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE files (
    folder BLOB NOT NULL, path BLOB NOT NULL, volume BLOB NOT NULL,
    size INTEGER NOT NULL, modified_ns INTEGER NOT NULL, changed_ns INTEGER NOT NULL,
    digest TEXT, title TEXT, artist TEXT, album TEXT, genre TEXT,
    problem TEXT, release TEXT,
    PRIMARY KEY (folder, path)) WITHOUT ROWID;
CREATE INDEX files_by_digest ON files (digest);
CREATE TABLE recordings (
    digest TEXT PRIMARY KEY, duration REAL NOT NULL, slices INTEGER NOT NULL,
    profile BLOB NOT NULL, levels BLOB NOT NULL);
CREATE TABLE fingerprints (
    digest TEXT NOT NULL, network_id TEXT NOT NULL, row_count INTEGER NOT NULL,
    checksum TEXT NOT NULL, rows BLOB NOT NULL,
    PRIMARY KEY (digest, network_id));
CREATE TABLE timbres (digest TEXT PRIMARY KEY, version INTEGER NOT NULL, timbre BLOB);
CREATE TABLE identities (digest TEXT PRIMARY KEY, track_id TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE former_identities (digest TEXT PRIMARY KEY, track_id TEXT NOT NULL) WITHOUT ROWID
"""


@contextmanager
def open_catalogue(path: Path) -> Iterator[sqlite3.Connection]:
    """Hold the catalogue against every other run. The system frees the lock if this one dies."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(sqlite3.connect(path, timeout=_LOCK_WAIT_S)) as catalogue:
            _prepare(catalogue, path)
            yield catalogue
            catalogue.commit()
    except sqlite3.Error as error:
        raise EarmarkError(_explain(error, path)) from error


def own_files(path: Path) -> list[Path]:
    """Nothing else in this process may open these: closing one would release SQLite's lock."""
    return [path.with_name(path.name + suffix) for suffix in ("", "-wal", "-journal")]


def _prepare(catalogue: sqlite3.Connection, path: Path) -> None:
    if not path.stat().st_size:
        catalogue.execute("PRAGMA page_size = 8192")
        catalogue.execute("PRAGMA auto_vacuum = FULL")
    catalogue.execute("BEGIN EXCLUSIVE")
    # Only now: two runs that each kept a shared lock while waiting would both give up.
    catalogue.execute("PRAGMA locking_mode = EXCLUSIVE")
    application, version, tables = catalogue.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if not (application or tables):
        for statement in _SCHEMA.split(";"):
            catalogue.execute(statement)
        catalogue.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
        catalogue.execute(f"PRAGMA user_version = {FORMAT}")
    elif application != _APPLICATION_ID:
        raise EarmarkError(_not_a_catalogue(path))
    elif version > FORMAT:
        raise EarmarkError(
            f"the catalogue {path} has format {version}, and this Earmark reads up to {FORMAT}. "
            "Update Earmark."
        )
    catalogue.commit()
    # A commit for each file then waits for no disk. A power cut costs the last few at most.
    catalogue.execute("PRAGMA journal_mode = WAL")
    catalogue.execute("PRAGMA synchronous = NORMAL")
    catalogue.execute("PRAGMA secure_delete = OFF")  # or freeing space would first need as much


def _explain(error: sqlite3.Error, path: Path) -> str:
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_BUSY:
            return f"another export-db is using the catalogue {path}. Try again when it has ended."
        case sqlite3.SQLITE_NOTADB:
            return _not_a_catalogue(path)
        case sqlite3.SQLITE_CORRUPT:
            return f"the catalogue {path} is damaged. Move it away, and export the folders again."
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
            return (
                f"cannot write the catalogue {path}: {error}. "
                "Make room on its disk and run again: the work so far is kept."
            )
    return f"cannot use the catalogue {path}: {error}."


def _not_a_catalogue(path: Path) -> str:
    return f"{path} is not an Earmark catalogue, so it is left alone. Choose another --catalogue."
