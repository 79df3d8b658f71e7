"""Writes the packs of covers that are not there already."""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, suppress
from itertools import groupby

import numpy as np

from earmark.database.covers import COVER_RECORD, pack_label
from earmark.database.files import Damaged
from earmark.database.manifest import File
from earmark.database.pack import Pack, pack_arrays
from earmark_export.database.staging import Staging


def write_covers(staging: Staging, covers: Mapping[str, bytes]) -> Iterator[File]:
    previous = {file.label: file for file in staging.reusable("attachment")}
    for label, group in groupby(sorted(covers), pack_label):
        wanted = list(group)
        if label in previous and _holds(staging, previous[label], wanted):
            yield previous[label]
        else:
            yield staging.add("attachment", _encode(wanted, covers), label=label)


def _holds(staging: Staging, file: File, covers: Sequence[str]) -> bool:
    with suppress(Damaged), closing(Pack(staging.folder / file.path, file.size)) as pack:
        return pack.array("covers", COVER_RECORD)["id"].tolist() == list(map(str.encode, covers))
    return False


def _encode(wanted: Sequence[str], covers: Mapping[str, bytes]) -> Iterator[bytes]:
    records, offset = np.empty(len(wanted), COVER_RECORD), 0
    for number, cover in enumerate(wanted):
        jpeg = covers[cover]
        records[number] = (cover, offset, len(jpeg), zlib.crc32(jpeg))
        offset += len(jpeg)
        yield jpeg
    yield from pack_arrays({"covers": records}, offset=offset)
