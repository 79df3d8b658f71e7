"""Tells files that were deleted from files that are only out of reach."""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from earmark_export.catalogue.files import at_or_below, to_path
from earmark_export.collection.walk import Mounts, Unreachable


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
