"""What the search asks of a collection of fingerprints."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

import numpy as np

from earmark.database.ranking import best_of, highest
from earmark.errors import EarmarkError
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

    def neighbours(self, vectors: Floats, count: int, reach: float = 1.0) -> tuple[Ints, Floats]:
        """About the `count` rows nearest to each vector, and estimates of their cosines.

        Both are shaped (len(vectors), count), in no order. Where there are too few, the row is -1.
        An index that reads only some of its rows reads `reach` times as many as usual.
        """


class MemoryLibrary:
    """A library held whole and searched exhaustively, for calibration, tests and comparisons."""

    def __init__(self, model: Model, tracks: Sequence[tuple[Track, Floats]]) -> None:
        self.model = model
        self.starts = np.cumsum([0, *(len(rows) for _, rows in tracks)])
        self._tracks = [track for track, _ in tracks]
        self.all_rows = np.concatenate(
            [np.empty((0, model.dimensions), np.float32), *(rows for _, rows in tracks)]
        )

    def track(self, index: int) -> Track:
        return self._tracks[index]

    def albums(self, index: int) -> list[Track]:
        return [self._tracks[index]]

    def rows(self, track: int, start: int, stop: int) -> Floats:
        return self.all_rows[self.starts[track] + start : self.starts[track] + stop]

    def neighbours(self, vectors: Floats, count: int, reach: float = 1.0) -> tuple[Ints, Floats]:
        return nearest(self.all_rows @ vectors.T, count)


def nearest(cosines: Floats, count: int) -> tuple[Ints, Floats]:
    """`Library.neighbours`, from cosines shaped (rows, vectors). One of -2 leaves a row out."""
    if len(cosines) < count:
        cosines = np.pad(cosines, ((0, count - len(cosines)), (0, 0)), constant_values=-2)
    rows, best = highest(cosines, count)
    return np.where(best > -2, rows, -1), best


class JoinedLibrary:
    """Libraries of one network, searched as one. The first lends its model and accept rule."""

    def __init__(self, parts: Sequence[Library]) -> None:
        self.model = parts[0].model
        if any(part.model.network_id != self.model.network_id for part in parts):
            raise EarmarkError(
                "databases that were made with different models cannot be searched together. "
                "Export them again with one model."
            )
        self._parts = parts
        self._first_tracks = np.cumsum([0, *(len(part.starts) - 1 for part in parts)])
        self.starts = np.cumsum(np.concatenate([[0], *(np.diff(part.starts) for part in parts)]))

    def track(self, index: int) -> Track:
        part, index = self._locate(index)
        return part.track(index)

    def albums(self, index: int) -> list[Track]:
        part, index = self._locate(index)
        return part.albums(index)

    def rows(self, track: int, start: int, stop: int) -> Floats:
        part, track = self._locate(track)
        return part.rows(track, start, stop)

    def neighbours(self, vectors: Floats, count: int, reach: float = 1.0) -> tuple[Ints, Floats]:
        every_row, every_cosine = [], []
        for part, first in zip(self._parts, self.starts[self._first_tracks[:-1]], strict=True):
            rows, cosines = part.neighbours(vectors, count, reach)
            every_row.append(np.where(rows < 0, -1, rows + first))
            every_cosine.append(cosines)
        return best_of(np.hstack(every_row), np.hstack(every_cosine), count)

    def _locate(self, track: int) -> tuple[Library, int]:
        number = int(np.searchsorted(self._first_tracks[1:], track, side="right"))
        return self._parts[number], track - int(self._first_tracks[number])


AnyLibrary = TypeVar("AnyLibrary", bound=Library)


def partition(libraries: Sequence[AnyLibrary]) -> tuple[list[AnyLibrary], list[AnyLibrary]]:
    """Those that can be combined with the first that has tracks, and those that cannot.

    Two networks' fingerprints have nothing in common, and running both would double the work.
    """
    network = next((each.model.network_id for each in libraries if _has_tracks(each)), None)
    others = [each for each in libraries if _has_tracks(each) and each.model.network_id != network]
    return [each for each in libraries if each not in others], others


def combine(libraries: Sequence[Library]) -> Library:
    """One library with the tracks of all, in their order. Closing them is left to the caller."""
    parts = list(filter(_has_tracks, libraries)) or libraries[:1]
    if not parts:
        return MemoryLibrary(Model.load(), [])
    return parts[0] if len(parts) == 1 else JoinedLibrary(parts)


def _has_tracks(library: Library) -> bool:
    return len(library.starts) > 1
