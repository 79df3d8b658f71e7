"""A track on its way into a database."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass

from earmark.database.pieces import is_plausible
from earmark.database.tracks import MOST_ROWS_PER_TRACK
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark.units import Floats


@dataclass(frozen=True)
class Entry:
    track: Track
    row_count: int
    load_rows: Callable[[], Floats]  # called only when needed, and perhaps several times
    # Needed only if one id and one network can give other rows: it must then differ too.
    rows_version: str = ""


class Member:
    """An entry, and the key by which shards and the index know its rows without loading them."""

    __slots__ = ("_dimensions", "_load_rows", "key", "row_count", "track")

    def __init__(self, entry: Entry, model: Model) -> None:
        self.track, self.row_count = entry.track, int(entry.row_count)
        if self.row_count > MOST_ROWS_PER_TRACK:
            raise EarmarkError(f"{self.track.source} is too long: a track may last 135 hours.")
        identity = json.dumps([model.network_id, self.track.id, self.row_count, entry.rows_version])
        self.key = int.from_bytes(hashlib.sha256(identity.encode()).digest()[:8], "little")
        self._load_rows, self._dimensions = entry.load_rows, model.dimensions

    def rows(self) -> Floats:
        rows = self._load_rows()
        if rows.shape != (self.row_count, self._dimensions) or not is_plausible(rows):
            raise EarmarkError(f"the fingerprints of {self.track.source} do not fit the model.")
        return rows
