"""Writes the track table."""

import json
import zlib
from collections.abc import Iterator, Sequence

import numpy as np

from earmark.database.tracks import TRACK_RECORD
from earmark.events import Track
from earmark_export.database.entry import Member
from earmark_export.database.packing import pack_arrays
from earmark_export.database.shards import Place

_LONGEST_TAG = 10_000  # characters; even escaped, five of them fit the reader's limit


def encode_tracks(members: Sequence[Member], places: Sequence[Place]) -> Iterator[bytes]:
    records = np.empty(len(members), TRACK_RECORD)
    for number, (member, place) in enumerate(zip(members, places, strict=True)):
        tags = _encode_tags(member.track)
        records[number] = (member.key, member.row_count, *place, len(tags), zlib.crc32(tags))
        yield tags
    yield from pack_arrays({"tracks": records}, offset=int(records["tags_size"].sum()))


def _encode_tags(track: Track) -> bytes:
    # JSON, because its escapes can carry a file name that is not valid Unicode.
    tags = {
        name: value[:_LONGEST_TAG] if isinstance(value, str) else value
        for name, value in vars(track).items()
    }
    return json.dumps(tags | {"duration": float(track.duration)}).encode() + b"\n"
