"""Finds the tracks that sound like a timbre model, and its genre.

The timbre attachment is filtered by sketches, and then refined with true distances. A genre comes
from a vote or from a support vector machine: the exporter tries both, and stores the better.
"""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import Neighbour
from earmark.similar.distance import Points, signature
from earmark.similar.index_file import ATTACHMENT, Header, read_records
from earmark.units import Floats, Ints

VOTERS = 5

CANDIDATES = 200
_CANDIDATES_PER_RESULT = 10
_TAGGED_CANDIDATES = 100
_BLOCK = 64  # signatures in memory at once
_SKETCH_BLOCK = 1024


def vote(labels: NDArray[np.int8]) -> int:
    """The genre of the nearest tagged tracks, given nearest first. Nearer ones count for more."""
    voters = labels[:VOTERS]
    return int(np.bincount(voters, 1 / np.arange(2, len(voters) + 2)).argmax())


def kernel(distances: Floats) -> Floats:
    """What the support vector machine sees of the distances to the landmarks."""
    return np.exp(-np.square(distances))


def decide(svm: Floats, landmark_distances: Floats) -> int:
    return int((kernel(landmark_distances) @ svm[:-1] + svm[-1]).argmax())


@dataclass(frozen=True)
class Nearest:
    tracks: list[int]  # numbers in the database, nearest first
    distances: list[float]
    genre: str | None


def search(path: Path, model: bytes, *, count: int, candidates: int = CANDIDATES) -> Nearest:
    """The `count` tracks nearest to a timbre model, and its genre. Nothing stays in memory."""
    with path.open("rb", buffering=0) as file:
        header = Header.read(file)
        read = partial(read_records, file, file.tell())
        landmark_count = len(header.projection)
        landmarks = Points(read(range(landmark_count)), header.scales[:landmark_count])
        query = Points.among(landmarks.signatures, signature(model)[None])
        to_landmarks = query.distances(landmarks)[0]
        del landmarks
        chosen = _filter(header, to_landmarks, max(candidates, _CANDIDATES_PER_RESULT * count))
        blocks = np.split(chosen, range(_BLOCK, len(chosen), _BLOCK))
        distances = np.concatenate(
            [query.distances(Points(read(block), header.scales[block]))[0] for block in blocks]
        )
    order = np.argsort(distances, kind="stable")
    return Nearest(
        tracks=header.tracks[chosen[order[:count]]].tolist(),
        distances=distances[order[:count]].tolist(),
        genre=_genre(header, to_landmarks, chosen[order]),
    )


def _filter(header: Header, to_landmarks: Floats, count: int) -> Ints:
    """The records that are probably nearest, in the file's order."""
    direction = np.square(to_landmarks) @ header.projection
    blocks = np.split(header.sketches, range(_SKETCH_BLOCK, len(header.sketches), _SKETCH_BLOCK))
    ranked = np.argsort(np.concatenate([block @ direction for block in blocks]))
    chosen = np.zeros(len(ranked), bool)
    chosen[ranked[:count]] = True
    if header.svm is None:  # the vote needs tagged tracks, however rare they are
        chosen[ranked[header.labels[ranked] >= 0][:_TAGGED_CANDIDATES]] = True
    return np.flatnonzero(chosen)


def _genre(header: Header, to_landmarks: Floats, nearest: Ints) -> str | None:
    if not header.genres:
        return None
    if header.svm is not None:
        return header.genres[decide(header.svm, to_landmarks)]
    labels = header.labels[nearest]
    return header.genres[vote(labels[labels >= 0])]


@dataclass(frozen=True)
class Likeness:
    similar: tuple[Neighbour, ...] = ()  # nearest first
    genre: str | None = None


def sounds_like(database: Database, model: bytes, *, count: int) -> Likeness:
    nearest = search(timbre_file(database), model, count=count)
    pairs = zip(nearest.tracks, nearest.distances, strict=True)
    similar = (Neighbour(database.track(track), round(distance, 3)) for track, distance in pairs)
    return Likeness(tuple(similar), nearest.genre)


def timbre_file(database: Database) -> Path:
    if (path := database.attachment(ATTACHMENT)) is None:
        raise EarmarkError(
            f"the timbre models of {database.folder} are missing or damaged. "
            "Run export-db again to make them."
        )
    return path
