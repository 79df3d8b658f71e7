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
from earmark_export.catalogue.columns import to_path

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
    copies: tuple[Path, ...]  # the leader and the others within reach; empty if there is no other


def list_tracks(catalogue: Connection, network_id: str) -> list[Listing]:
    """In order of source: an album's tracks are neighbours, so adding one changes few shards."""
    listings = _listings(catalogue, network_id)
    return sorted(listings, key=lambda listing: (listing.track.source, listing.track.id))


def _listings(catalogue: Connection, network_id: str) -> Iterator[Listing]:
    for track_id, group in groupby(catalogue.execute(_COPIES, [network_id]), itemgetter(0)):
        leader, *others = group
        _, digest, duration, row_count, checksum, folder, path = leader[:7]
        tagged = next((copy for copy in (leader, *others) if copy[8]), leader)
        title, artist, album, genre = tagged[8:]
        source = _source(folder, path)
        track = Track(
            track_id, title or printable(Path(source).stem), artist, album, duration, source
        )
        copies = [to_path(*copy[5:7]) for copy in others if not copy[7]]
        paths = (to_path(folder, path), *copies) if copies else ()
        yield Listing(track, genre, digest, row_count, checksum, paths)


def _source(folder: bytes, path: bytes) -> str:
    parts = filter(None, [to_path(folder).name, os.fsdecode(path)])  # a drive's root has no name
    return _UNDECODABLE.sub("\ufffd", "/".join(parts))
