"""Recall, time and memory of the search among 10,000 timbre models, beside FastMap and a scan.

The models are of excerpts at random speeds. The queries come from pieces that the library lacks.
"""

import argparse
import time
import tracemalloc
from pathlib import Path

import numpy as np

from benchmarks.analysis.similar import entry, model_of
from earmark.database.reader import Database
from earmark.fingerprint.model import DEFAULT_MODEL, Model
from earmark.similar.distance import Points, signature
from earmark.similar.index import CANDIDATES, search, timbre_file
from earmark.similar.index_file import Header, read_records
from earmark.units import RATE_HZ
from earmark_export.database.writer import Entry, write_database
from earmark_export.distortions.shaping import change_speed
from earmark_export.timbre.attachment import timbre_attachment
from earmark_export.training.corpus import gather

_TRACKS = 10_000
_QUERIES = 100
_EXCERPT = 10 * RATE_HZ
_FASTMAP_DIMENSIONS = 64


def excerpt_models(recordings: list[np.ndarray], count: int) -> list[tuple[int, bytes]]:
    rng, models = np.random.default_rng(count), []
    while len(models) < count:
        source = int(rng.integers(len(recordings)))
        start = rng.integers(len(recordings[source]) - _EXCERPT)
        samples = recordings[source][start : start + _EXCERPT].astype(np.float32)
        if model := model_of(change_speed(samples, rng.uniform(0.75, 1.3))):
            models.append((source, model))
    return models


def fastmap(points: Points) -> np.ndarray:
    """Coordinates along lines from a random point to the one at its median distance."""
    rng, coordinates = np.random.default_rng(0), np.empty((len(points.scales), 0))

    def remaining(pivot: int) -> np.ndarray:
        whole = Points(points.signatures[[pivot]], points.scales[[pivot]]).distances(points)[0]
        return np.maximum(whole**2 - np.square(coordinates - coordinates[pivot]).sum(axis=1), 0)

    for _ in range(_FASTMAP_DIMENSIONS):
        first = remaining(rng.integers(_TRACKS))
        pivot = np.argsort(first[:_TRACKS])[_TRACKS // 2]
        along = (first + first[pivot] - remaining(pivot)) / (2 * np.sqrt(first[pivot]) + 1e-6)
        coordinates = np.column_stack([coordinates, along * (first[pivot] > 1e-6)])
    return coordinates


def build(folder: Path, models: list[tuple[int, bytes]]) -> None:
    entries = [entry(n, model, f"Genre {source % 10}") for n, (source, model) in enumerate(models)]
    rows = np.eye(1, Model.load().dimensions, dtype=np.float32)
    for run in ("built", "unchanged"):
        start = time.process_time()
        made = timbre_attachment(entries, database=folder)
        print(f"Index {run}: {time.process_time() - start:.1f} s")
        tracks = [Entry(each.track, 1, lambda: rows) for each in entries]
        write_database(
            folder, model=DEFAULT_MODEL.read_bytes(), tracks=tracks, attachments=made.attachments
        )


def measure(path: Path, queries: list[bytes]) -> None:
    with path.open("rb") as file:
        header = Header.read(file)
        library = Points(read_records(file, file.tell(), range(_TRACKS)), header.scales)
    landmarks = library.signatures[: len(header.projection)]
    asked = Points.among(landmarks, np.array([signature(model) for model in queries]))
    truth = np.argsort(asked.distances(library))[:, :10]

    both = [np.vstack([getattr(p, name) for p in (library, asked)]) for name in vars(asked)]
    coordinates = fastmap(Points(*both))
    mapped = [
        np.square(coordinates[:_TRACKS] - query).sum(axis=1) for query in coordinates[_TRACKS:]
    ]
    kept = [
        np.isin(true, np.argsort(row)[:CANDIDATES]) for true, row in zip(truth, mapped, strict=True)
    ]
    print(f"FastMap, {CANDIDATES} candidates: recall {np.mean(kept):.1%}")

    for name, candidates, count in (("Earmark", CANDIDATES, _QUERIES), ("Scan", _TRACKS, 5)):
        start = time.process_time()
        found = [search(path, model, count=10, candidates=candidates) for model in queries[:count]]
        each_ms = 1000 * (time.process_time() - start) / count
        kept = [np.isin(header.tracks[t], f.tracks) for t, f in zip(truth, found, strict=False)]
        tracemalloc.start()
        search(path, queries[0], count=10, candidates=candidates)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{name}: recall {np.mean(kept):.1%}, {each_ms:.0f} ms, peak {peak:.1f} MB")
    print(f"{path.stat().st_size / _TRACKS:.0f} bytes a track")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path, nargs="+", help="folders of recordings")
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("-o", dest="output", type=Path, required=True, help="a database to write")
    arguments = parser.parse_args()

    recordings = [
        p.samples for p in gather(arguments.music, cache=arguments.cache, soundfont=Path())
    ]
    held_out = recordings[::10]
    del recordings[::10]
    build(arguments.output, excerpt_models(recordings, _TRACKS))
    with Database(arguments.output) as database:
        measure(timbre_file(database), [model for _, model in excerpt_models(held_out, _QUERIES)])


if __name__ == "__main__":
    main()
