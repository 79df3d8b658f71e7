"""Picks the few recordings that are worth comparing with a new one."""

from collections.abc import Iterable

import numpy as np

from earmark_export.duplicates.compare import most_unshared
from earmark_export.duplicates.sketch import PROFILE_SIZE

_LEAST_COSINE = 0.9
_MOST_CANDIDATES = 6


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
