"""Asks a database which of its tracks sound like a timbre model."""

from dataclasses import dataclass
from pathlib import Path

from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import Neighbour
from earmark.similar.index import search
from earmark.similar.index_file import ATTACHMENT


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
