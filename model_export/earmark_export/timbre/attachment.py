"""Turns every track's timbre model into the database's timbre attachment."""

import hashlib
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from earmark import __version__
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.similar.distance import signature
from earmark.similar.index_file import ATTACHMENT, Header, pack_record, read_records
from earmark_export.lazy import Numbered
from earmark_export.timbre.collection import Collection, blocks
from earmark_export.timbre.genres import TOO_FEW_TAGS, learn_genres, tags_to_labels


@dataclass(frozen=True)
class TimbreEntry:
    track: Track
    genre: str | None  # the tag, as written
    load: Callable[[], bytes | None]  # what `Timbre.finish` gave


@dataclass(frozen=True)
class TimbreAttachment:
    attachments: Mapping[str, Iterable[bytes]]
    summary: str  # one line about genres


def timbre_attachment(
    entries: Numbered[TimbreEntry], *, database: Path | None = None
) -> TimbreAttachment:
    """`entries` are in the database's order. What `database` has is reused if it is up to date."""
    inputs, modelled = hashlib.sha256(__version__.encode()), []
    for number, entry in enumerate(entries):
        if model := entry.load():
            modelled.append(number)
            inputs.update(repr((number, entry.track.id, entry.genre)).encode() + model)
    if not modelled:
        return TimbreAttachment({}, TOO_FEW_TAGS)
    records = tempfile.TemporaryFile()  # noqa: SIM115 (the result owns it)
    header = _copy_if_current(database, inputs.hexdigest(), records) if database else None
    if header is None:
        # Shuffled, so that the landmarks are a fair sample, and mostly stay so as tracks are added.
        modelled.sort(key=lambda number: hashlib.sha256(entries[number].track.id.encode()).digest())
        records.seek(0)
        for number in modelled:
            records.write(pack_record(signature(entries[number].load() or b"")))
        collection = Collection(records, len(modelled))
        genres, labels = tags_to_labels([entries[number].genre for number in modelled])
        learned = learn_genres(collection, labels)
        header = Header(
            inputs=inputs.hexdigest(),
            summary=learned.summary,
            tracks=np.array(modelled, np.int32),
            scales=collection.scales,
            sketches=collection.sketches,
            projection=collection.projection,
            genres=genres,
            labels=labels,
            svm=learned.svm,
        )
    return TimbreAttachment({ATTACHMENT: _Contents(header, records)}, header.summary)


def _copy_if_current(folder: Path, inputs: str, records: BinaryIO) -> Header | None:
    try:
        with Database(folder) as database:
            path = database.attachment(ATTACHMENT)
        if path is None:
            return None
        with path.open("rb") as file:
            header = Header.read(file)
            if header.inputs != inputs:
                return None
            first = file.tell()
            for block in blocks(np.arange(len(header.tracks))):
                read_records(file, first, block)  # raises if one is damaged
            file.seek(first)
            shutil.copyfileobj(file, records)
    except (EarmarkError, OSError):
        return None
    return header


class _Contents:
    """The attachment's bytes, which can be read more than once."""

    def __init__(self, header: Header, records: BinaryIO) -> None:
        self._header = header
        self._records = records
        weakref.finalize(self, records.close)

    def __iter__(self) -> Iterator[bytes]:
        yield self._header.pack()
        self._records.seek(0)
        while chunk := self._records.read(1 << 20):
            yield chunk
