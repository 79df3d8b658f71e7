"""Settles the tags of new tracks, a folder at a time: their encoding, and what the path adds."""

import json
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from sqlite3 import Connection

from earmark.charsets import guess_encodings
from earmark.text import printable
from earmark_export.catalogue.files import to_path
from earmark_export.catalogue.settings import TagEncodings
from earmark_export.collection.names import are_numbered, path_to_tags
from earmark_export.collection.tags import LONGEST_TAG, Tags

_UNDECODED = re.compile("[\udc80-\udcff]")


def settle_tags(catalogue: Connection, encodings: TagEncodings) -> None:
    for key in catalogue.execute(
        "SELECT DISTINCT folder, directory FROM parts WHERE tags IS NULL"
    ).fetchall():
        rows = catalogue.execute(
            "SELECT path, place, raw_tags FROM parts WHERE folder = ? AND directory = ?"
            " ORDER BY path, place",
            key,
        ).fetchall()
        paths = [PurePosixPath(os.fsdecode(path)) for path, _, _ in rows]
        numbered = are_numbered(path.name for path in paths)
        raws = [json.loads(raw) for _, _, raw in rows]
        samples = [b"\n".join(_undecoded(raw).values()) for raw in raws]
        guesses = guess_encodings(samples, chosen=encodings.of(to_path(*key)))
        for (stored_path, place, _), path, raw, guess in zip(
            rows, paths, raws, guesses, strict=True
        ):
            # A tag of fixed width may end within a character.
            decoded = {
                name: data.decode(guess.encoding, "replace").rstrip("\ufffd")
                for name, data in _undecoded(raw).items()
            }
            own = _tidy(raw | decoded)
            tags = _complete(own, _tidy(path_to_tags(path, numbered=numbered)), place)
            doubt = None if guess.is_sure else guess.encoding
            catalogue.execute(
                "UPDATE parts SET tags = ?, is_titled = ?, doubt = ?"
                " WHERE folder = ? AND path = ? AND place = ?",
                [json.dumps(tags), "title" in own, doubt, key[0], stored_path, place],
            )


def doubtful_encodings(catalogue: Connection) -> Iterator[tuple[Path, str]]:
    """Each folder with tags whose encoding is a guess, and one such guess."""
    for folder, directory, encoding in catalogue.execute(
        "SELECT folder, directory, min(doubt) FROM parts WHERE doubt NOT NULL GROUP BY 1, 2"
    ):
        yield to_path(folder, directory), encoding


def _undecoded(tags: Tags) -> dict[str, bytes]:
    return {
        name: value.encode("utf-8", "surrogateescape")
        for name, value in tags.items()
        if isinstance(value, str) and _UNDECODED.search(value)
    }


def _tidy(tags: Tags) -> Tags:
    return {
        name: tidy
        for name, value in tags.items()
        if (tidy := printable(value[:LONGEST_TAG]).strip() if isinstance(value, str) else value)
    }


def _complete(own: Tags, by_path: Tags, place: int) -> Tags:
    if "album_artist" in own:
        own = {"artist": own["album_artist"]} | own
    if place:  # one track of several, so the file is named for their album
        by_path.pop("track_number", None)
        by_path.setdefault("album", by_path.get("title"))
        by_path["title"] = f"Track {own.get('track_number', place)}"
    is_tagged = "title" in own and "artist" in own and ("album" in own or not place)
    return own if is_tagged else {"title": "Untitled"} | by_path | own
