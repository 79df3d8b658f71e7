"""Identifies clips with another search for neighbours, and all else the same.

Each runs in a process of its own, so that its peak memory can be told.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.scale.measures import choose_clips, score
from earmark.audio.files import stream_file
from earmark.database.ranking import highest
from earmark.database.reader import Database
from earmark.search.recogniser import Recogniser
from earmark.units import Floats, Ints

Search = Callable[[Floats, int], tuple[Ints, Floats]]

PEERS = {"earmark": "Earmark", "exhaustive": "exhaustive, float32", "faiss": "FAISS IVF-PQ"}
_FAISS_FACTORY = "IVF2048,PQ28np"  # about as many cells as Earmark's, and codes of the same size
_FAISS_PROBES = 128


class Searched(Database):
    """A database whose search for neighbours is timed, and may be a peer's."""

    def __init__(self, folder: Path, peer: str) -> None:
        super().__init__(folder)
        searches = {"exhaustive": _exhaustive, "faiss": _faiss}
        self._peer = searches[peer](self) if peer in searches else None
        self.cpu_s, self.vectors = 0.0, 0

    def neighbours(self, vectors: Floats, count: int, reach: float = 1.0) -> tuple[Ints, Floats]:
        began = time.process_time()
        found = (
            self._peer(vectors, count) if self._peer else super().neighbours(vectors, count, reach)
        )
        self.cpu_s += time.process_time() - began
        self.vectors += len(vectors)
        return found


def build_faiss(folder: Path) -> None:
    import faiss

    faiss.omp_set_num_threads(1)
    with Database(folder) as database:
        rows = _every_row(database)
    index = faiss.index_factory(rows.shape[1], _FAISS_FACTORY, faiss.METRIC_INNER_PRODUCT)
    index.train(rows[:: max(len(rows) // 100_000, 1)])
    index.add(rows)
    faiss.write_index(index, str(folder.with_suffix(".faiss")))


def _faiss(database: Database) -> Search:
    import faiss

    faiss.omp_set_num_threads(1)
    index = faiss.read_index(str(database.folder.with_suffix(".faiss")))
    index.nprobe = _FAISS_PROBES
    return lambda vectors, count: index.search(vectors, count)[::-1]


def _exhaustive(database: Database) -> Search:
    rows = _every_row(database)

    def search(vectors: Floats, count: int) -> tuple[Ints, Floats]:
        groups = np.split(vectors, range(32, len(vectors), 32))
        found = zip(*(highest(rows @ group.T, count) for group in groups), strict=True)
        return tuple(map(np.concatenate, found))

    return search


def _every_row(database: Database) -> Floats:
    rows = np.empty((database.starts[-1], database.model.dimensions), np.float32)
    for track, (start, stop) in enumerate(zip(database.starts, database.starts[1:], strict=False)):
        rows[start:stop] = database.rows(track, 0, stop - start)
    return rows


def main(peer: str, folder: str, yardstick: str, count: str) -> None:
    clips = choose_clips(Path(yardstick), known=int(count), unknown=0)
    with Searched(Path(folder), peer) as database:
        recogniser = Recogniser(database)
        matches = [recogniser.identify(stream_file(Path(clip["query"]))) for clip in clips]
    figures = score(clips, [match and match.track.source for match in matches])
    print(json.dumps(figures | {"vector_ms": 1000 * database.cpu_s / database.vectors}))


if __name__ == "__main__":
    main(*sys.argv[1:])
