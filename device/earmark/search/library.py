"""What the search asks of a collection of fingerprints."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark.units import Floats, Ints


class Library(Protocol):
    """Tracks are numbered from 0. Their rows are numbered straight through, track after track."""

    @property
    def model(self) -> Model: ...

    @property
    def starts(self) -> Ints:
        """Each track's first row, and then the number of rows in all."""

    def track(self, index: int) -> Track: ...

    def albums(self, index: int) -> list[Track]:
        """The recording as each album that has it tags it, beginning with `track(index)`."""

    def rows(self, track: int, start: int, stop: int) -> Floats:
        """Rows `start` to `stop` of one track, both within it. Unreadable rows are zero."""

    def neighbours(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        """About the `count` rows nearest to each vector, and estimates of their cosines.

        Both are shaped (len(vectors), count), in no order. Where there are too few, the row is -1.
        """


class MemoryLibrary:
    """A library held whole and searched exhaustively, for calibration, tests and comparisons."""

    def __init__(self, model: Model, tracks: Sequence[tuple[Track, Floats]]) -> None:
        self.model = model
        self.starts = np.cumsum([0, *(len(rows) for _, rows in tracks)])
        self._tracks = [track for track, _ in tracks]
        self.all_rows = np.concatenate([rows for _, rows in tracks])

    def track(self, index: int) -> Track:
        return self._tracks[index]

    def albums(self, index: int) -> list[Track]:
        return [self._tracks[index]]

    def rows(self, track: int, start: int, stop: int) -> Floats:
        return self.all_rows[self.starts[track] + start : self.starts[track] + stop]

    def neighbours(self, vectors: Floats, count: int) -> tuple[Ints, Floats]:
        return nearest(vectors @ self.all_rows.T, count)


def nearest(cosines: Floats, count: int) -> tuple[Ints, Floats]:
    """`Library.neighbours`, from the cosines to every row. A cosine of -2 leaves a row out."""
    if cosines.shape[1] < count:
        cosines = np.pad(cosines, ((0, 0), (0, count - cosines.shape[1])), constant_values=-2)
    rows = np.argpartition(cosines, -count, axis=1)[:, -count:]
    best = np.take_along_axis(cosines, rows, axis=1)
    return np.where(best > -2, rows, -1), best
