"""Gives each new recording the id of its copy, or else an id of its own."""

from sqlite3 import Connection

from earmark.units import Floats
from earmark_export.duplicates.compare import same_recording
from earmark_export.duplicates.shortlist import Shortlist
from earmark_export.duplicates.sketch import levels_to_decibels

# Of copies that arrive together, the first names the track: a tagged one, and the biggest of those.
_NEW = """
SELECT digest FROM files WHERE digest NOT NULL AND digest NOT IN (SELECT digest FROM identities)
GROUP BY digest
ORDER BY digest NOT IN (SELECT digest FROM former_identities), count(title) = 0, max(size) DESC,
    digest
"""
# Only one copy stands for each track, or a chain of small differences could add up to a big one.
_LEADERS = """
SELECT coalesce(max(CASE WHEN digest = track_id THEN digest END), min(digest))
FROM identities GROUP BY track_id
"""


def assign_identities(catalogue: Connection) -> None:
    """An id, once given, never changes. The order in which workers ended plays no part."""
    new = [digest for (digest,) in catalogue.execute(_NEW)]
    if not new:
        return
    shortlist = Shortlist(
        catalogue.execute("SELECT digest, slices, profile FROM recordings ORDER BY slices, digest")
    )
    for (leader,) in catalogue.execute(_LEADERS):
        shortlist.offer(leader)
    for digest in new:
        if copy := _find_copy(catalogue, digest, shortlist.candidates(digest)):
            track_id = _id_in(catalogue, "identities", copy)
        else:
            track_id = _id_in(catalogue, "former_identities", digest) or digest
            shortlist.offer(digest)
        catalogue.execute("INSERT INTO identities VALUES (?, ?)", [digest, track_id])


def _find_copy(catalogue: Connection, digest: str, candidates: list[str]) -> str | None:
    for candidate in candidates:
        if same_recording(_decibels(catalogue, candidate), _decibels(catalogue, digest)):
            return candidate
    return None


def _decibels(catalogue: Connection, digest: str) -> Floats:
    row = catalogue.execute("SELECT levels FROM recordings WHERE digest = ?", [digest]).fetchone()
    return levels_to_decibels(row[0])


def _id_in(catalogue: Connection, table: str, digest: str) -> str | None:
    row = catalogue.execute(f"SELECT track_id FROM {table} WHERE digest = ?", [digest]).fetchone()
    return row and row[0]
