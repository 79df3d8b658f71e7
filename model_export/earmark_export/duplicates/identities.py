"""Gives each new recording the id of its copy, or else an id of its own."""

from collections.abc import Iterable
from sqlite3 import Connection

import numpy as np

from earmark.units import Floats
from earmark_export.duplicates.compare import most_unshared, same_recording
from earmark_export.duplicates.sketch import PROFILE_SIZE, levels_to_decibels

_LEAST_COSINE = 0.9
_MOST_CANDIDATES = 6

# Of copies that arrive together, the first names the track: a tagged one, and the biggest of those.
_NEW = """
SELECT parts.digest FROM parts JOIN files USING (folder, path)
WHERE parts.digest NOT IN (SELECT digest FROM identities) GROUP BY parts.digest
ORDER BY parts.digest NOT IN (SELECT digest FROM former_identities), NOT max(is_titled),
    max(size) DESC, parts.digest
"""
# Only one copy stands for each track, or a chain of small differences could add up to a big one.
_LEADERS = """
SELECT coalesce(max(CASE WHEN digest = track_id THEN digest END), min(digest))
FROM identities GROUP BY track_id
"""


class Shortlist:
    """Copies have about one length, and one mean spectrum whatever their lead-in and gain."""

    def __init__(self, recordings: Iterable[tuple[str, int, bytes]]) -> None:
        """Each is a digest, its number of slices and its profile, shortest first."""
        self._places: dict[str, int] = {}
        lengths: list[int] = []
        profiles = bytearray()
        for digest, slices, profile in recordings:
            self._places[digest] = len(lengths)
            lengths.append(slices)
            profiles += profile
        self._digests = list(self._places)
        self._lengths = np.array(lengths)
        self._profiles = np.frombuffer(profiles, np.int8).reshape(-1, PROFILE_SIZE)
        self._norms = np.sqrt(np.einsum("ij,ij->i", self._profiles, self._profiles, dtype=int) + 1)
        self._offered = np.zeros(len(lengths), bool)

    def offer(self, digest: str) -> None:
        """Let this recording be a candidate from now on."""
        self._offered[self._places[digest]] = True

    def candidates(self, digest: str) -> list[str]:
        """The likeliest first."""
        place = self._places[digest]
        length = self._lengths[place]
        reach = most_unshared(length)
        start, stop = np.searchsorted(self._lengths, [length - reach, length + reach + 1])
        near = start + np.flatnonzero(self._offered[start:stop])
        # Small whole numbers multiply exactly, so every machine makes the same list.
        products = self._profiles[near].astype(np.float32) @ self._profiles[place]
        cosines = products / (self._norms[near] * self._norms[place])
        alike = np.flatnonzero(cosines >= _LEAST_COSINE)
        best = alike[np.argsort(-cosines[alike], kind="stable")[:_MOST_CANDIDATES]]
        return [self._digests[index] for index in near[best]]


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
