"""A track on its way into a database."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from earmark.database.shards import is_plausible
from earmark.database.tracks import MOST_ROWS_PER_TRACK
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark.units import Floats
from earmark_export.lazy import Numbered


@dataclass(frozen=True)
class Entry:
    track: Track
    row_count: int
    load_rows: Callable[[], Floats]  # called only when needed, and perhaps several times
    # Needed only if one id and one network can give other rows: it must then differ too.
    rows_version: str = ""
    other_albums: Sequence[Track] = ()  # the same recording, as those albums tag it


class Member:
    """One of `entries`, and the key by which shards and the index know its rows.

    There is one for every track at once, so it keeps no more than it must.
    """

    __slots__ = ("_dimensions", "_entries", "_number", "id", "key", "row_count")

    def __init__(self, entries: Numbered[Entry], number: int, model: Model) -> None:
        self._entries, self._number, self._dimensions = entries, number, model.dimensions
        entry = entries[number]
        self.id, self.row_count = entry.track.id, int(entry.row_count)
        if self.row_count > MOST_ROWS_PER_TRACK:
            raise EarmarkError(f"{entry.track.source} is too long: a track may last 135 hours.")
        identity = [model.network_id, entry.track.id, self.row_count, entry.rows_version]
        digest = hashlib.sha256(json.dumps(identity).encode()).digest()
        self.key = int.from_bytes(digest[:8], "little")

    @property
    def entry(self) -> Entry:
        return self._entries[self._number]

    def rows(self) -> Floats:
        rows = self.entry.load_rows()
        if rows.shape != (self.row_count, self._dimensions) or not is_plausible(rows):
            source = self.entry.track.source
            raise EarmarkError(f"the fingerprints of {source} do not fit the model.")
        return rows
