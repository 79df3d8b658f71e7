"""Gathers the copies of each recording into the one track that a database holds."""

import os
import re
from collections.abc import Iterator
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from sqlite3 import Connection
from typing import NamedTuple

from earmark.events import Track
from earmark.text import printable
from earmark_export.catalogue.files import to_path
from earmark_export.lazy import Lazy

# The copy that gave a track its id leads for as long as it exists, so that offsets do not shift.
_COPIES = """
SELECT track_id, digest, duration, row_count, checksum, files.folder, files.path, away,
    title, artist, album, genre
FROM files JOIN identities USING (digest) JOIN recordings USING (digest)
    JOIN fingerprints USING (digest)
    LEFT JOIN (SELECT folder, path, away FROM missing WHERE away) USING (folder, path)
WHERE network_id = ?
ORDER BY track_id, digest != track_id, digest, away, title IS NULL, files.path, files.folder
"""
_UNDECODABLE = re.compile("[\ud800-\udfff]")


class Listing(NamedTuple):
    track: Track
    genre: str | None
    digest: str  # of the copy whose fingerprints are used
    row_count: int
    checksum: str


class Tracks(NamedTuple):
    listings: Lazy[Listing]
    duration_s: float
    duplicates: list[tuple[Path, ...]]  # a leader, and its other copies that are within reach


def list_tracks(catalogue: Connection, network_id: str) -> Tracks:
    """In order of source: an album's tracks are neighbours, so adding one changes few shards."""
    catalogue.execute(
        "CREATE TEMP TABLE unsorted"
        " (id, title, artist, album, duration, source, genre, digest, row_count, checksum)"
    )
    duplicates = []
    for (track, *details), copies in _listings(catalogue, network_id):
        values = [*[*vars(track).values()][:6], *details]
        catalogue.execute("INSERT INTO unsorted VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", values)
        if len(copies) > 1:
            duplicates.append(copies)
    catalogue.execute("CREATE TEMP TABLE listings AS SELECT * FROM unsorted ORDER BY source, id")
    count, total_s = catalogue.execute("SELECT count(*), total(duration) FROM listings").fetchone()

    def listing(number: int) -> Listing:
        (row,) = catalogue.execute("SELECT * FROM listings WHERE rowid = ?", [number + 1])
        return Listing(Track(*row[:6]), *row[6:])

    return Tracks(Lazy(count, listing), total_s, duplicates)


def _listings(catalogue: Connection, network_id: str) -> Iterator[tuple[Listing, tuple[Path, ...]]]:
    for track_id, group in groupby(catalogue.execute(_COPIES, [network_id]), itemgetter(0)):
        leader, *others = group
        _, digest, duration, row_count, checksum, folder, path = leader[:7]
        tagged = next((copy for copy in (leader, *others) if copy[8]), leader)
        title, artist, album, genre = tagged[8:]
        source = _source(folder, path)
        track = Track(
            track_id, title or printable(Path(source).stem), artist, album, duration, source
        )
        copies = (to_path(folder, path), *(to_path(*copy[5:7]) for copy in others if not copy[7]))
        yield Listing(track, genre, digest, row_count, checksum), copies


def _source(folder: bytes, path: bytes) -> str:
    parts = filter(None, [to_path(folder).name, os.fsdecode(path)])  # a drive's root has no name
    return _UNDECODABLE.sub("\ufffd", "/".join(parts))
