"""Sets the files on disk beside the files in the catalogue."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from earmark import __version__
from earmark_export.catalogue.files import at_or_below, file_columns, to_path
from earmark_export.collection.walk import Found, Mounts, Stamp, Unreachable, Walk


class Absence(NamedTuple):
    path: Path
    cause: str
    kept: int  # files at or below the path, which stay in the catalogue


def settle_absences(
    catalogue: Connection, unreachable: Iterable[Unreachable], nested: Collection[Path]
) -> list[Absence]:
    """Drop the files that a scan shows to be deleted, and list the places that are away.

    The temporary table `missing` keeps both kinds, so that one that has moved can be told.
    """
    catalogue.execute(
        "CREATE TEMP TABLE missing AS SELECT folder, path, volume, digest, 0 AS away, 0 AS moved"
        " FROM files WHERE NOT EXISTS"
        " (SELECT 1 FROM found WHERE found.folder = files.folder AND found.path = files.path)"
    )
    catalogue.execute("CREATE INDEX temp.missing_by_digest ON missing (digest)")
    catalogue.execute("CREATE INDEX temp.missing_by_path ON missing (folder, path)")
    absences = [
        *(_unreachable(catalogue, place) for place in unreachable),
        *_empty_folders(catalogue, nested),
        *_unmounted_drives(catalogue),
    ]
    catalogue.execute(
        "DELETE FROM files"
        " WHERE (folder, path) IN (SELECT folder, path FROM missing WHERE NOT away)"
    )
    return absences


def count_deleted(catalogue: Connection) -> int:
    return catalogue.execute(
        "SELECT count(digest) FROM missing WHERE NOT (away OR moved)"
    ).fetchone()[0]


def _unreachable(catalogue: Connection, place: Unreachable) -> Absence:
    kept = _keep(catalogue, *at_or_below(place.folder, place.path))
    return Absence(place.path, place.cause, kept)


def _empty_folders(catalogue: Connection, nested: Collection[Path]) -> Iterator[Absence]:
    """A mount point with nothing on it looks just like this."""
    for (folder,) in catalogue.execute(
        "SELECT folder FROM missing WHERE NOT away EXCEPT SELECT folder FROM found"
    ).fetchall():
        if to_path(folder) not in nested and (kept := _keep(catalogue, "folder = ?", folder)):
            yield Absence(to_path(folder), "no music is there", kept)


def _unmounted_drives(catalogue: Connection) -> Iterator[Absence]:
    """If any of a drive's files are still found, then they were copied to where it used to be."""
    for (volume,) in catalogue.execute(
        "SELECT volume FROM missing WHERE NOT away"
        " EXCEPT SELECT files.volume FROM files JOIN found USING (folder, path)"
    ).fetchall():
        if to_path(volume) not in Mounts() and (kept := _keep(catalogue, "volume = ?", volume)):
            yield Absence(to_path(volume), "not mounted", kept)


def _keep(catalogue: Connection, condition: str, *values: bytes) -> int:
    return catalogue.execute(
        f"UPDATE missing SET away = 1 WHERE digest NOT NULL AND NOT away AND {condition}", values
    ).rowcount


class Scan:
    """One walk, held in the temporary table `found` so that it takes no memory."""

    def __init__(self, catalogue: Connection, walk: Walk, known: frozenset[str]) -> None:
        self._catalogue = catalogue
        self.unreachable: list[Unreachable] = []
        catalogue.execute(
            "CREATE TEMP TABLE found (folder, path, volume, size, modified_ns, changed_ns, state,"
            " PRIMARY KEY (folder, path)) WITHOUT ROWID"
        )
        for item in walk:
            if isinstance(item, Unreachable):
                self.unreachable.append(item)
            else:
                catalogue.execute(
                    "INSERT INTO found VALUES (?, ?, ?, ?, ?, ?, ?)",
                    [*file_columns(item), self._state(item, known)],
                )

    def count(self, state: str) -> tuple[int, int]:
        """How many files are "unchanged", "skipped" or "pending", and their size."""
        return self._catalogue.execute(
            "SELECT count(*), coalesce(sum(size), 0) FROM found WHERE state = ?", [state]
        ).fetchone()

    def pending(self) -> Iterator[Found]:
        """Biggest first, so that no core is left with a long file at the end."""
        self._catalogue.execute(
            "CREATE TEMP TABLE queue AS SELECT folder, path, volume, size, modified_ns, changed_ns"
            " FROM found WHERE state = 'pending' ORDER BY size DESC"
        )
        # One query each: while a cursor is open, SQLite lets its write-ahead log grow and grow.
        for number in range(self.count("pending")[0]):
            ((folder, path, volume, *stamp),) = self._catalogue.execute(
                "SELECT * FROM queue WHERE rowid = ?", [number + 1]
            )
            yield Found(to_path(folder), to_path(folder, path), to_path(volume), Stamp(*stamp))

    def _state(self, file: Found, known: frozenset[str]) -> str:
        folder, path, *details = file_columns(file)
        row = self._catalogue.execute(
            "SELECT digest, release, volume, size, modified_ns, changed_ns FROM files"
            " WHERE folder = ? AND path = ?",
            [folder, path],
        ).fetchone()
        if row is None or list(row[2:]) != details:
            return "pending"
        digest, release = row[:2]
        if digest is None:  # a later release may be able to read it
            return "skipped" if release == __version__ else "pending"
        return "unchanged" if digest in known else "pending"
