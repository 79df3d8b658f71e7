"""Finds the files to play."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from earmark.errors import EarmarkError
from earmark.events import Track
from earmark_export.collection.kinds import may_be_music


@dataclass(frozen=True)
class Source:
    path: Path
    track: Track | None = None


def find_sources(tracks: Sequence[Track], music: Path) -> list[Source]:
    """The tracks whose files are in `music`: an exported folder, by any name, or its parent."""
    sources = []
    for track in tracks:
        parts = PurePosixPath(track.source).parts
        if ".." in parts or track.source.startswith("/"):
            continue
        places = (music.joinpath(*parts[1:]), music.joinpath(*parts))
        if path := next((place for place in places if place.is_file()), None):
            sources.append(Source(path, track))
    if not sources:
        example = f", such as {tracks[0].source}," if tracks else ""
        raise EarmarkError(
            f"none of the database's files{example} is in {music}. "
            "Give --music the folder that was exported."
        )
    return sources


def sources_in(folder: Path) -> list[Source]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and may_be_music(path))
    if not paths:
        raise EarmarkError(f"there is no music in {folder}.")
    return [Source(path) for path in paths]
