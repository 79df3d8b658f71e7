"""Gathers the copies of each recording into the one track that a database holds."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from operator import attrgetter
from sqlite3 import Connection
from typing import NamedTuple

from earmark.events import Track
from earmark.text import fold
from earmark_export.catalogue.files import to_path
from earmark_export.collection.tags import Tags
from earmark_export.lazy import Lazy

# The copy that gave a track its id leads for as long as it exists, so that offsets do not shift.
_COPIES = """
SELECT track_id, parts.digest, duration, row_count, checksum, folder, path, place, away, is_titled,
    tags, iif(?2, cover, NULL)
FROM parts JOIN identities USING (digest) JOIN recordings USING (digest)
    JOIN fingerprints USING (digest) JOIN files USING (folder, path)
    LEFT JOIN (SELECT folder, path, away FROM missing WHERE away) USING (folder, path)
WHERE network_id = ?1
ORDER BY track_id, parts.digest != track_id, parts.digest, away, NOT is_titled, path, folder, place
"""
_UNDECODABLE = re.compile("[\ud800-\udfff]")


class _Copy(NamedTuple):
    track_id: str
    digest: str
    duration: float
    row_count: int
    checksum: str
    folder: bytes
    path: bytes
    place: int
    is_away: bool
    is_titled: bool
    tags: str
    cover: str | None

    @property
    def source(self) -> str:
        top = os.path.basename(self.folder)  # noqa: PTH119 (quicker, and a drive's root has none)
        return _UNDECODABLE.sub("\ufffd", os.fsdecode(b"/".join(filter(None, [top, self.path]))))

    @property
    def name(self) -> str:
        """For the summary."""
        number = json.loads(self.tags).get("track_number", self.place)
        return f"{to_path(self.folder, self.path)}{f', track {number}' if self.place else ''}"


class Listing(NamedTuple):
    track: Track
    other_albums: list[Track]
    genre: str | None
    digest: str  # of the copy whose fingerprints are used
    row_count: int
    checksum: str


@dataclass
class Tracks:
    listings: Lazy[Listing]
    duration_s: float = 0.0
    covers: set[str] = field(default_factory=set)
    duplicates: list[list[str]] = field(default_factory=list)  # a leader, and those within reach


def list_tracks(catalogue: Connection, network_id: str, *, wants_covers: bool) -> Tracks:
    """In order of source: an album's tracks are neighbours, so adding one changes few shards."""
    catalogue.execute(
        "CREATE TEMP TABLE unsorted (source, place, id, albums, digest, row_count, checksum)"
    )
    duration_s, covers, duplicates = 0.0, set[str](), []
    rows = map(_Copy._make, catalogue.execute(_COPIES, [network_id, wants_covers]))
    for track_id, group in groupby(rows, attrgetter("track_id")):
        leader, *others = group
        albums = _albums([leader, *others])
        order = albums[0]["source"], leader.place, track_id
        catalogue.execute(
            "INSERT INTO unsorted VALUES (?, ?, ?, ?, ?, ?, ?)",
            [*order, json.dumps(albums), leader.digest, leader.row_count, leader.checksum],
        )
        duration_s += leader.duration
        covers.update(album["cover"] for album in albums if "cover" in album)
        if present := [copy.name for copy in others if not copy.is_away]:
            duplicates.append([leader.name, *present])
    catalogue.execute(
        "CREATE TEMP TABLE listings AS SELECT albums, digest, row_count, checksum FROM unsorted"
        " ORDER BY source, place, id"
    )
    (count,) = catalogue.execute("SELECT count(*) FROM listings").fetchone()

    def listing(number: int) -> Listing:
        ((text, *rest),) = catalogue.execute("SELECT * FROM listings WHERE rowid = ?", [number + 1])
        albums = json.loads(text)
        track, *other_albums = map(Track.from_json, albums)
        return Listing(track, other_albums, albums[0].get("genre"), *rest)

    return Tracks(Lazy(count, listing), duration_s, covers, duplicates)


def _albums(copies: Sequence[_Copy]) -> list[Tags]:
    """The recording as each of its albums tags it. Copies of one album fill each other's gaps."""
    leader = copies[0]
    albums: dict[tuple[str, str], Tags] = {}
    for copy in sorted(copies, key=lambda copy: not copy.is_titled):
        tags = json.loads(copy.tags) | ({"cover": copy.cover} if copy.cover else {})
        if not albums or "album" in tags:
            key = (
                fold(tags.get("album", "")),
                fold(tags.get("album_artist", tags.get("artist", ""))),
            )
            source = copy.source if albums else leader.source
            albums[key] = tags | {"source": source} | albums.get(key, {})
    common = {"id": leader.track_id, "duration": leader.duration, "artist": None, "album": None}
    return [common | tags for tags in albums.values()]
