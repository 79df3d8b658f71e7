"""Keeps as much of the previous index as is worth keeping.

A large index has a main segment, which stays as it is, and a small one for the tracks added since.
When too many have come or gone, they are made into one again.
"""

from collections.abc import Sequence
from contextlib import closing

from earmark.database.files import Damaged
from earmark.database.index import MEMBER_RECORD
from earmark.database.manifest import File
from earmark.database.pack import Pack
from earmark_export.database.entry import Member
from earmark_export.database.segments import encode_segment, is_large
from earmark_export.database.staging import Staging

_MOST_CHANGE = 1 / 8  # of the main segment's rows, added and removed together


def write_index(staging: Staging, members: Sequence[Member], dimensions: int) -> list[File]:
    previous = {file: _row_counts(staging, file) for file in staging.reusable("index")}

    def segment(wanted: Sequence[Member]) -> File:
        keys = {member.key for member in wanted}
        for file, counts in previous.items():
            if counts is not None and counts.keys() == keys:
                return file
        return staging.add("index", encode_segment(wanted, dimensions, staging.folder))

    present = {member.key for member in members}
    for main, counts in previous.items():
        if counts is None or not is_large(rows := sum(counts.values()), dimensions):
            continue
        added = [member for member in members if member.key not in counts]
        removed = sum(count for key, count in counts.items() if key not in present)
        if removed + sum(member.row_count for member in added) <= _MOST_CHANGE * rows:
            return [main, segment(added)] if added else [main]
    return [segment(members)]


def _row_counts(staging: Staging, file: File) -> dict[int, int] | None:
    """Of each track in a segment, by its key."""
    try:
        with closing(Pack(staging.folder / file.path, file.size)) as pack:
            return dict(pack.array("members", MEMBER_RECORD).tolist())
    except Damaged:
        return None
