"""Opens a catalogue: its format and migration, its lock and its errors."""

import json
import posixpath
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from earmark.errors import EarmarkError

FORMAT = 2
_APPLICATION_ID = int.from_bytes(b"EARM")
_LOCK_WAIT_S = 1.0

# Paths are the file system's own bytes, which need not be UTF-8. Large values go last in a row.
_SINCE_FORMAT_1 = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value NOT NULL);
CREATE TABLE folders (path BLOB PRIMARY KEY) WITHOUT ROWID;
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
_SINCE_FORMAT_2 = """
CREATE TABLE files (
    folder BLOB NOT NULL, path BLOB NOT NULL, volume BLOB NOT NULL,
    size INTEGER NOT NULL, modified_ns INTEGER NOT NULL, changed_ns INTEGER NOT NULL,
    digest TEXT, problem TEXT, release TEXT, recipe TEXT, cover TEXT, notes TEXT,
    PRIMARY KEY (folder, path)) WITHOUT ROWID;
CREATE TABLE parts (
    folder BLOB NOT NULL, path BLOB NOT NULL, place INTEGER NOT NULL, directory BLOB NOT NULL,
    digest TEXT NOT NULL, is_titled INTEGER, doubt TEXT, tags TEXT, raw_tags TEXT NOT NULL,
    PRIMARY KEY (folder, path, place),
    FOREIGN KEY (folder, path) REFERENCES files ON DELETE CASCADE);
CREATE INDEX parts_by_digest ON parts (digest);
CREATE INDEX parts_by_directory ON parts (folder, directory);
CREATE TABLE unusable (digest TEXT PRIMARY KEY, cause TEXT NOT NULL) WITHOUT ROWID;
CREATE TABLE sheets (path BLOB PRIMARY KEY, recipe TEXT NOT NULL, doubt TEXT, files TEXT NOT NULL);
CREATE TABLE covers (id TEXT PRIMARY KEY, jpeg BLOB NOT NULL)
"""
# Only a cache, which a catalogue of the same format may lack.
_GLANCES = """
CREATE TABLE IF NOT EXISTS glances (
    path BLOB PRIMARY KEY, recipe TEXT NOT NULL, glance TEXT NOT NULL)
"""
# With no recipe, each file has its tags read again as soon as it is within reach.
_FROM_FORMAT_1 = f"""
ALTER TABLE files RENAME TO old_files;
{_SINCE_FORMAT_2};
INSERT INTO files SELECT folder, path, volume, size, modified_ns, changed_ns, digest, problem,
    release, NULL, NULL, NULL FROM old_files;
INSERT INTO parts (folder, path, place, directory, digest, raw_tags)
    SELECT folder, path, 0, dirname(path), digest, old_tags(title, artist, album, genre)
    FROM old_files WHERE digest NOT NULL;
DROP TABLE old_files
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
        _make_current(catalogue, f"{_SINCE_FORMAT_1};{_SINCE_FORMAT_2}")
        catalogue.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    elif application != _APPLICATION_ID:
        raise EarmarkError(_not_a_catalogue(path))
    elif version > FORMAT:
        raise EarmarkError(
            f"the catalogue {path} has format {version}, and this Earmark reads up to {FORMAT}. "
            "Update Earmark."
        )
    elif version == 1:
        catalogue.create_function("dirname", 1, posixpath.dirname)
        catalogue.create_function("old_tags", 4, _old_tags)
        _make_current(catalogue, _FROM_FORMAT_1)
    catalogue.execute(_GLANCES)
    catalogue.commit()
    catalogue.execute("PRAGMA foreign_keys = ON")
    # A commit for each file then waits for no disk. A power cut costs the last few at most.
    catalogue.execute("PRAGMA journal_mode = WAL")
    catalogue.execute("PRAGMA synchronous = NORMAL")
    catalogue.execute("PRAGMA secure_delete = OFF")  # or freeing space would first need as much


def _make_current(catalogue: sqlite3.Connection, script: str) -> None:
    for statement in script.split(";"):  # executescript would commit first
        catalogue.execute(statement)
    catalogue.execute(f"PRAGMA user_version = {FORMAT}")


def _old_tags(*values: str | None) -> str:
    named = zip(("title", "artist", "album", "genre"), values, strict=True)
    return json.dumps({name: value for name, value in named if value})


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
