"""Brings a database folder up to date, in one step as far as any reader can tell."""

import json
import re
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from earmark.database.manifest import (
    MOST_DIMENSIONS,
    PRECISIONS,
    File,
    Precision,
    encode_manifest,
    is_too_large,
    read_manifest,
)
from earmark.database.pack import pack_arrays
from earmark.database.shards import PieceCodec
from earmark.database.tracks import LARGEST_TAGS_BYTES, TRACK_RECORD
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark_export.database.covers import write_covers
from earmark_export.database.entry import Entry, Member
from earmark_export.database.index import write_index
from earmark_export.database.shards import Place, write_shards
from earmark_export.database.staging import Staging, check_destination, locked
from earmark_export.lazy import Numbered

_LONGEST_TEXT = 10_000  # characters. Tags are cut shorter as they are read, but a path is not.
_MOST_ALBUMS = 100
_ALWAYS_STORED = ("artist", "album")  # of the fields that may be null, those with no default

__all__ = ["PRECISIONS", "Entry", "Precision", "Written", "check_destination", "write_database"]

_MOST_TRACKS = 2_000_000


def encode_tracks(members: Sequence[Member], places: Sequence[Place]) -> Iterator[bytes]:
    records = np.empty(len(members), TRACK_RECORD)
    for number, (member, place) in enumerate(zip(members, places, strict=True)):
        tags = _encode_tags(member.entry)
        records[number] = (member.key, member.row_count, *place, len(tags), zlib.crc32(tags))
        yield tags
    yield from pack_arrays({"tracks": records}, offset=int(records["tags_size"].sum()))


def _encode_tags(entry: Entry) -> bytes:
    tags = _stored(entry.track)
    albums = [
        {name: value for name, value in _stored(other).items() if value != tags[name]}
        for other in entry.other_albums[:_MOST_ALBUMS]
    ]
    tags = {
        name: value for name, value in tags.items() if value is not None or name in _ALWAYS_STORED
    }
    while True:
        # JSON, because its escapes can carry a file name that is not valid Unicode.
        line = json.dumps(tags | {"albums": albums} if albums else tags).encode() + b"\n"
        if len(line) <= LARGEST_TAGS_BYTES:
            return line
        if not albums:
            raise EarmarkError(f"the tags of {tags['source']} are too long for a database.")
        albums.pop()


def _stored(track: Track) -> dict[str, object]:
    return {
        name: value[:_LONGEST_TEXT] if isinstance(value, str) else value
        for name, value in track.to_json().items()
    } | {"duration": float(track.duration)}


@dataclass(frozen=True)
class Written:
    id: str
    size: int  # of the whole database, in bytes
    shards: int
    shards_written: int
    bytes_written: int  # in new and repaired files: about what rsync has to send
    repaired: tuple[str, ...]  # the previous database's damaged files, now replaced or dropped


def write_database(
    folder: Path,
    *,
    model: bytes,
    tracks: Numbered[Entry],
    precision: Precision = "float32",
    attachments: Mapping[str, Iterable[bytes]] | None = None,
    covers: Mapping[str, bytes] | None = None,
) -> Written:
    """Tracks keep their order. The more it stays the same, the fewer shards are written again.

    `covers` are by id, and each is looked up only if it has to be written.
    """
    attachments = attachments or {}
    loaded = Model(model)
    _check_request(loaded, tracks, precision, attachments)
    members = [Member(tracks, number, loaded) for number in range(len(tracks))]
    if len({member.id for member in members}) < len(members):
        raise ValueError("two tracks have the same id")
    codec = PieceCodec(loaded.dimensions, precision)
    try:
        check_destination(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with locked(folder):
            previous = check_destination(folder)  # another export may just have finished
            staging = Staging(folder, previous)
            try:
                files = _stage(staging, model, members, codec, attachments, covers or {})
                manifest = encode_manifest(codec.dimensions, precision, files)
                if is_too_large(manifest):
                    raise EarmarkError("the collection is too large for one database. Divide it.")
                if (
                    not previous
                    or previous.files != tuple(files)
                    or previous.precision != precision
                ):
                    staging.publish(manifest)
            except BaseException:
                staging.abandon()
                raise
            staging.sweep(files)
            return Written(
                id=read_manifest(folder).id,
                size=len(manifest) + sum(file.size for file in files),
                shards=sum(file.role == "shard" for file in files),
                shards_written=sum(file.role == "shard" for file in staging.written),
                bytes_written=sum(file.size for file in staging.written),
                repaired=tuple(staging.damaged),
            )
    except OSError as error:
        place = f" ({error.filename2})" if error.filename2 else ""
        raise EarmarkError(
            f"cannot write the database {folder}: {error.strerror or error}{place}. "
            "Any database that was there is unchanged."
        ) from error


def _stage(
    staging: Staging,
    model: bytes,
    members: Sequence[Member],
    codec: PieceCodec,
    attachments: Mapping[str, Iterable[bytes]],
    covers: Mapping[str, bytes],
) -> list[File]:
    model_file = staging.add("model", [model])
    shards, places = write_shards(staging, members, codec)
    return [
        model_file,
        staging.add("tracks", encode_tracks(members, places)),
        *write_index(staging, members, codec.dimensions),
        *(staging.add("attachment", attachments[name], label=name) for name in sorted(attachments)),
        *write_covers(staging, covers),
        *shards,
    ]


def _check_request(
    model: Model, tracks: Numbered[Entry], precision: str, attachments: Iterable[str]
) -> None:
    if precision not in PRECISIONS:
        raise ValueError(f"the precision must be one of {PRECISIONS}, not {precision!r}")
    if not all(re.fullmatch("[a-z0-9_-]{1,64}", name) for name in attachments):
        raise ValueError("an attachment's name may have only a-z, 0-9, _ and -")
    if model.dimensions > MOST_DIMENSIONS:
        raise EarmarkError(f"a model's fingerprints may have {MOST_DIMENSIONS} numbers at most.")
    if len(tracks) > _MOST_TRACKS:
        raise EarmarkError(f"a database holds {_MOST_TRACKS:,} tracks at most. Divide it.")
