"""Small databases of made-up fingerprints, for testing the format without any audio."""

import json
from functools import cache
from unittest import mock

import numpy as np

from earmark.database.manifest import MANIFEST, manifest_id, read_manifest
from earmark.events import Track
from earmark.fingerprint.bands import BANDS, CHANNELS
from earmark.fingerprint.model import Notes, pack_model
from earmark_export.database import index
from earmark_export.database.writer import Entry, write_database
from earmark_export.training.tflite import Layer, write_network

DIMENSIONS = 24


@cache
def tiny_model(dimensions=DIMENSIONS, name="tiny", seed=0):
    rng = np.random.default_rng(seed)
    shapes = [(1, 2, BANDS // 16, CHANNELS), (dimensions + 1, 1, 16, 1)]
    layers = [
        Layer(rng.standard_normal(shape, np.float32), np.zeros(shape[0], np.float32), stride)
        for shape, stride in zip(shapes, [(2, BANDS // 16), (1, 1)], strict=True)
    ]
    return pack_model(write_network(layers), Notes(name, delay_steps=0))


def unit_rows(rows):
    return (rows / np.linalg.norm(rows, axis=1, keepdims=True)).astype(np.float32)


def entry(number, rows=700, dimensions=DIMENSIONS):
    """A track with the rows given, or with that many random ones."""
    if isinstance(rows, int):
        rows = unit_rows(np.random.default_rng(number).standard_normal((rows, dimensions)))
    track = Track(f"id{number}", f"Title {number}", "Artist", None, 12.5, f"music/{number}.flac")
    return Entry(track, len(rows), lambda: rows)


def entries(numbers, rows=700, dimensions=DIMENSIONS):
    return [entry(number, rows, dimensions) for number in numbers]


def write(folder, tracks, *, cells=False, model=None, **options):
    """With `cells`, a few hundred rows get the index that tens of thousands otherwise would."""
    limit = 200 * DIMENSIONS if cells else index._FLAT_BYTES
    with mock.patch.object(index, "_FLAT_BYTES", limit):
        return write_database(folder, model=model or tiny_model(), tracks=tracks, **options)


def paths(folder, role):
    return [folder / file.path for file in read_manifest(folder).having(role)]


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def flip_byte(path, where=0.5):
    data = bytearray(path.read_bytes())
    data[int(where * (len(data) - 1))] ^= 0x55
    path.write_bytes(data)


def edit_manifest(folder, change):
    """Change the manifest's fields, and give it the id that makes it look untouched."""
    fields = json.loads((folder / MANIFEST).read_text())
    change(fields)
    (folder / MANIFEST).write_text(json.dumps(fields | {"id": manifest_id(fields)}))


def best_rows(database, vectors, count=8):
    rows, cosines = database.neighbours(vectors, count)
    return rows[np.arange(len(rows)), cosines.argmax(axis=1)]
