"""Finds the rows nearest to heard fingerprints, in one or more segments.

A segment numbers its rows by its own list of tracks, so that it can stay as it is while other
tracks come and go.
"""

from collections.abc import Callable, Sequence

import numpy as np

from earmark.database.cells import CellSegment
from earmark.database.files import Damaged
from earmark.database.flat import FlatSegment
from earmark.database.pack import Pack
from earmark.database.ranking import best_of
from earmark.database.tracks import TrackTable, running_total
from earmark.units import Floats, Ints

MEMBER_RECORD = np.dtype([("key", "<u8"), ("rows", "<u4")])


class Segment:
    def __init__(
        self, pack: Pack, table: TrackTable, dimensions: int, report: Callable[[Damaged], None]
    ) -> None:
        members = pack.array("members", MEMBER_RECORD)
        self._starts = running_total(members["rows"])
        # One more, for any number beyond the last member.
        self._database_starts = np.append(_locate(members, table), -1)
        self._searcher = (
            CellSegment(pack, dimensions, report)
            if "cells" in pack
            else FlatSegment(pack, dimensions)
        )

    def search(self, vectors: Floats, count: int, reach: float) -> tuple[Ints, Floats]:
        """Rows as the database numbers them, and cosines; both -1 where there are too few."""
        numbers = np.full((len(vectors), count), self._starts[-1])
        cosines = np.empty((len(vectors), count), np.float32)
        for start in range(0, len(vectors), self._searcher.group_size):
            group = slice(start, start + self._searcher.group_size)
            found, scores = self._searcher.search(vectors[group], count, reach)
            numbers[group, : found.shape[1]], cosines[group, : found.shape[1]] = found, scores
        members = np.searchsorted(self._starts, numbers, side="right") - 1
        starts = self._database_starts[members]
        rows = starts + numbers - self._starts[members]
        rows[starts < 0] = cosines[starts < 0] = -1
        return rows, cosines

    def check(self) -> None:
        """Read all of it, and report any damage."""
        self._searcher.check()


def search(
    segments: Sequence[Segment], vectors: Floats, count: int, reach: float
) -> tuple[Ints, Floats]:
    rows = np.full((len(vectors), count), -1, np.int64)
    cosines = np.full((len(vectors), count), -1, np.float32)
    audible = np.flatnonzero(vectors.any(axis=1) & np.isfinite(vectors).all(axis=1))
    if count and len(audible):
        heard = vectors[audible].astype(np.float32, copy=False)
        found = zip(*(segment.search(heard, count, reach) for segment in segments), strict=True)
        every_row, every_cosine = (np.concatenate(parts, axis=1) for parts in found)
        rows[audible], cosines[audible] = best_of(every_row, every_cosine, count)
    return rows, cosines


def _locate(members: np.ndarray, table: TrackTable) -> Ints:
    """Each member's first row in the database, or -1 if it has left."""
    if not len(table.keys):
        return np.full(len(members), -1, np.int64)
    order = np.argsort(table.keys)
    tracks = order[np.searchsorted(table.keys[order], members["key"]) % len(order)]
    is_present = (table.keys[tracks] == members["key"]) & (
        table.row_counts[tracks] == members["rows"]
    )
    return np.where(is_present, table.starts[tracks], -1)
