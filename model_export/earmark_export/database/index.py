"""Builds the index, in memory that does not grow with it, and keeps what it can of the last one.

A large index has a main segment, which stays as it is, and a small one for the tracks added since.
When too many have come or gone, they are made into one again.
"""

import math
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from earmark.database.cells import CELL_RECORD, FINE, MOST_ROWS_PER_CELL, entry_dtype
from earmark.database.files import Damaged
from earmark.database.flat import SCALE
from earmark.database.index import MEMBER_RECORD
from earmark.database.manifest import File
from earmark.database.pack import Pack, pack_arrays
from earmark_export.database.entry import Member
from earmark_export.database.quantiser import Cells, Quantiser
from earmark_export.database.staging import Staging

_FLAT_BYTES = 4_000_000  # what a device can spare to hold a segment whole
_MOST_SLICES = 64
_MOST_CELLS = 1 << 14
_SAMPLE_ROWS = 1 << 18
_BATCH_ROWS = 1 << 14
_VAST_ROWS = 1 << 24

Batch = tuple[NDArray[np.uint32], NDArray[np.int8]]  # row numbers, and those rows

_MOST_CHANGE = 1 / 8  # of the main segment's rows, added and removed together


def is_large(rows: int, dimensions: int) -> bool:
    return rows * dimensions > _FLAT_BYTES


def encode_segment(members: Sequence[Member], dimensions: int, scratch: Path) -> Iterator[bytes]:
    listed = np.array([(member.key, member.row_count) for member in members], MEMBER_RECORD)
    total = int(listed["rows"].sum())
    if is_large(total, dimensions):
        cell_count = min(round(2.5 * math.sqrt(total)), _MOST_CELLS)
        sample = _sample(members, dimensions, share=min(64 * cell_count, _SAMPLE_ROWS) / total)
        if len(sample) >= cell_count:  # unless it is nearly all silence
            # A vast segment gives up some recall, to be half the size and quicker to build.
            regions_tried, width = (4, 4) if total < _VAST_ROWS else (1, 8)
            cells = Cells(sample, cell_count, regions_tried=regions_tried)
            quantiser = Quantiser(sample, cells, slices=min(-(-dimensions // width), _MOST_SLICES))
            del sample
            with tempfile.TemporaryFile(dir=scratch, prefix=".") as spill:
                regions = _sort_by_region(_batches(members), quantiser, spill)
                yield from _encode_cells(regions, quantiser, listed)
            return
    nothing = np.empty(0, "<u4"), np.empty((0, dimensions), np.int8)
    numbers, vectors = map(np.concatenate, zip(nothing, *_batches(members), strict=True))
    yield from pack_arrays({"members": listed, "numbers": numbers, "vectors": vectors})


def _batches(members: Iterable[Member]) -> Iterator[Batch]:
    """The rows that are not silent, as integers."""
    numbers, vectors = [], []
    first = held = 0
    for member in members:
        rows = member.rows()
        for start in range(0, len(rows), _BATCH_ROWS):
            part = np.rint(rows[start : start + _BATCH_ROWS] * SCALE).clip(-SCALE, SCALE)
            audible = np.flatnonzero(part.any(axis=1))
            numbers.append((first + start + audible).astype("<u4"))
            vectors.append(part.astype(np.int8)[audible])
            held += len(audible)
            if held >= _BATCH_ROWS:
                yield np.concatenate(numbers), np.concatenate(vectors)
                numbers, vectors, held = [], [], 0
        first += len(rows)
    if held:
        yield np.concatenate(numbers), np.concatenate(vectors)


def _sample(members: Sequence[Member], dimensions: int, *, share: float) -> NDArray[np.int8]:
    """About that share of the rows. Where it is tiny, some tracks are not even loaded."""
    skip = max(int(1 / 32 / share), 1)
    parts = [np.empty((0, dimensions), np.int8)]
    room = _SAMPLE_ROWS
    for _, vectors in _batches(members[::skip]):
        count = min(math.ceil(len(vectors) * share * skip), len(vectors), room)
        parts.append(vectors[np.arange(count) * len(vectors) // max(count, 1)])
        room -= count
    return np.concatenate(parts)


def _sort_by_region(
    batches: Iterable[Batch], quantiser: Quantiser, spill: IO[bytes]
) -> Iterator[np.ndarray]:
    """Each region's entries, by cell. An external sort: every batch is spilled as a sorted run."""
    dtype = np.dtype([("cell", "<u2"), ("entry", entry_dtype(len(quantiser.codebook)))])
    runs = []
    for numbers, vectors in batches:
        run = np.empty(len(numbers), dtype)
        run["entry"]["number"] = numbers
        run["cell"], run["entry"]["code"] = quantiser.encode(vectors)
        run = run.take(np.argsort(run["cell"], kind="stable"))
        borders = np.searchsorted(run["cell"], quantiser.cells.bounds)
        runs.append(spill.tell() + borders * dtype.itemsize)
        spill.write(run.tobytes())
    for region in range(len(quantiser.cells.bounds) - 1):
        gathered = bytearray()
        for offsets in runs:
            spill.seek(offsets[region])
            gathered += spill.read(offsets[region + 1] - offsets[region])
        entries = np.frombuffer(gathered, dtype)
        yield entries.take(np.argsort(entries["cell"], kind="stable"))


def _encode_cells(
    regions: Iterable[np.ndarray], quantiser: Quantiser, members: np.ndarray
) -> Iterator[bytes]:
    cells, records = [], []
    size = 0
    for region in regions:
        occupied, starts = np.unique(region["cell"], return_index=True)
        for cell, entries in zip(occupied, np.split(region["entry"], starts[1:]), strict=False):
            for start in range(0, len(entries), MOST_ROWS_PER_CELL):  # a crowded cell is repeated
                part = entries[start : start + MOST_ROWS_PER_CELL]
                data = part.tobytes()
                cells.append(cell)
                records.append((len(part), zlib.crc32(data)))
                size += len(data)
                yield data
    arrays = {
        "members": members,
        "cells": np.array(records, CELL_RECORD),
        "centroids": (quantiser.cells.centroids[cells] * FINE).astype("<i2"),
        "slices": np.array([len(quantiser.codebook)], "<u4"),
        "codebook": (quantiser.codebook * FINE).astype("<i2"),
    }
    yield from pack_arrays(arrays, offset=size)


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
