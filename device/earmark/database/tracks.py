"""The track table: where each track's rows are, held in memory, and its tags, read on demand."""

import json

import numpy as np

from earmark.database.files import Damaged
from earmark.database.pack import Pack
from earmark.events import TRACK_FIELDS, Track
from earmark.units import Ints

MOST_ROWS_PER_TRACK = 1 << 20  # 135 hours
LARGEST_TAGS_BYTES = 1 << 20

TRACK_RECORD = np.dtype(
    [
        ("key", "<u8"),  # stands for the track's rows, in shards and in the index
        ("rows", "<u4"),
        ("shard", "<u4"),  # counted among the manifest's shards
        ("offset", "<u4"),  # of its first piece in that shard
        ("tags_size", "<u4"),
        ("tags_crc", "<u4"),
    ]
)


class TrackTable:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self.records = pack.array("tracks", TRACK_RECORD)
        self.keys, self.row_counts = self.records["key"], self.records["rows"]
        if (self.row_counts > MOST_ROWS_PER_TRACK).any():
            raise Damaged("a track has an impossible length")
        if (self.records["tags_size"] > LARGEST_TAGS_BYTES).any():
            raise Damaged("a track's tags have an impossible size")
        self.starts = running_total(self.row_counts)
        self._tag_offsets = running_total(self.records["tags_size"])

    def track(self, index: int) -> Track:
        return self.albums(index)[0]

    def albums(self, index: int) -> list[Track]:
        if not 0 <= index < len(self.records):
            raise IndexError(f"there is no track {index}")
        *_, size, crc = self.records[index].item()
        text = self._pack.piece(int(self._tag_offsets[index]), size, crc)
        try:
            stored = json.loads(text)
            others = (stored | album for album in stored.get("albums", ()))
            tracks = list(map(Track.from_json, (stored, *others)))
            if all(map(_is_valid, tracks)):
                return tracks
        except (ValueError, AttributeError, TypeError, RecursionError):
            pass
        raise Damaged("a track's tags cannot be read")


def _is_valid(track: Track) -> bool:
    is_typed = all(map(isinstance, vars(track).values(), TRACK_FIELDS.values()))
    return is_typed and 0 <= track.duration < 1e9


def running_total(counts: np.ndarray) -> Ints:
    """Where each count's run begins, and then the sum of them all."""
    return np.concatenate([np.zeros(1, np.int64), np.cumsum(counts, dtype=np.int64)])
