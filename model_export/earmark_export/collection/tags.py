"""Reads a file's tags."""

import warnings
from pathlib import Path
from typing import NamedTuple

from tinytag import TinyTag, TinyTagException

from earmark.text import printable

_LONGEST_TAG = 500


class Tags(NamedTuple):
    title: str | None = None
    artist: str | None = None
    album: str | None = None
    genre: str | None = None


def read_tags(path: Path) -> Tags:
    """Tags that cannot be read count as none: the audio may still be good."""
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        # The contents decide first, because the extension may be wrong.
        for name in (None, path):
            try:
                file.seek(0)
                tag = TinyTag.get(name, file_obj=file, duration=False)
            except TinyTagException:
                continue
            artist = _tidy(tag.artist) or _tidy(tag.albumartist)
            return Tags(_tidy(tag.title), artist, _tidy(tag.album), _tidy(tag.genre))
    return Tags()


def _tidy(text: str | None) -> str | None:
    return printable((text or "")[:_LONGEST_TAG]).strip() or None
