"""Searches the timbre attachment: filter by sketches, then refine with true distances."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from earmark.similar import genre
from earmark.similar.distance import Points
from earmark.similar.divergence import signature
from earmark.similar.index_file import Header, read_records
from earmark.units import Floats, Ints

CANDIDATES = 200
_CANDIDATES_PER_RESULT = 10
_TAGGED_CANDIDATES = 100
_BLOCK = 64  # signatures in memory at once
_SKETCH_BLOCK = 1024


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
        return header.genres[genre.decide(header.svm, to_landmarks)]
    labels = header.labels[nearest]
    return header.genres[genre.vote(labels[labels >= 0])]
