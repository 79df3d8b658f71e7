"""Divides tracks among shards, and writes those that are not there already."""

import hashlib
from collections.abc import Iterator, Sequence

import msgpack

from earmark.database.manifest import FORMAT, NAME_DIGITS, File
from earmark.database.shards import DTYPES, PIECE_ROWS, PieceCodec
from earmark_export.database.entry import Member
from earmark_export.database.staging import Staging

_USUAL_ROWS = 4096  # half an hour, or 1.8 MB
_MOST_ROWS = 8 * _USUAL_ROWS

Place = tuple[int, int]  # a shard's number, and the offset of a track's first piece in it


def write_shards(
    staging: Staging, members: Sequence[Member], codec: PieceCodec
) -> tuple[list[File], list[Place]]:
    reusable = {file.label: file for file in staging.reusable("shard")}
    files, places = [], []
    for number, group in enumerate(_divide(members)):
        recipe = msgpack.packb([FORMAT, codec.precision, [member.key for member in group]])
        label = hashlib.sha256(recipe).hexdigest()[:NAME_DIGITS]
        files.append(
            reusable.get(label) or staging.add("shard", _encode(group, codec), label=label)
        )
        offset = len(_shard_head(group, codec))
        for member in group:
            offset += len(_track_head(member))
            places.append((number, offset))
            offset += codec.size(member.row_count)
    return files, places


def _divide(members: Sequence[Member]) -> Iterator[list[Member]]:
    """A track's id alone decides whether a shard ends with it, so a change stays local."""
    group: list[Member] = []
    rows = 0
    for member in members:
        group.append(member)
        rows += member.row_count
        lot = int.from_bytes(hashlib.sha256(member.id.encode()).digest()[:4], "big")
        if lot % _USUAL_ROWS < member.row_count or rows >= _MOST_ROWS:
            yield group
            group, rows = [], 0
    if group:
        yield group


def _encode(group: Sequence[Member], codec: PieceCodec) -> Iterator[bytes]:
    yield _shard_head(group, codec)
    for member in group:
        yield _track_head(member)
        yield codec.encode(member.rows(), member.key)


def _shard_head(group: Sequence[Member], codec: PieceCodec) -> bytes:
    dtype = DTYPES[codec.precision].str
    fields = {"format": FORMAT, "dimensions": codec.dimensions, "dtype": dtype}
    return _open_map(fields, "tracks", len(group))


def _track_head(member: Member) -> bytes:
    fields = {"id": member.id, "key": member.key, "rows": member.row_count}
    return _open_map(fields, "pieces", -(-member.row_count // PIECE_ROWS))


def _open_map(fields: dict[str, object], last: str, length: int) -> bytes:
    """The start of a msgpack map, whose last value is an array with its items still to come."""
    packer = msgpack.Packer(autoreset=False)
    packer.pack_map_header(len(fields) + 1)
    for name, value in fields.items():
        packer.pack(name)
        packer.pack(value)
    packer.pack(last)
    packer.pack_array_header(length)
    return packer.bytes()
