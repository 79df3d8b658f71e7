"""Writes tracks as an extended M3U playlist, in UTF-8."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

from earmark.events import Track
from earmark.text import printable, track_name


def locate(track: Track, roots: Sequence[Path]) -> Path:
    """Where the track's file is, or else should be. A root is an exported folder or its parent."""
    parts = PurePosixPath(track.source).parts
    roots = [root.resolve() for root in roots]
    above = [root.joinpath(*parts) for root in roots]
    # A folder of the same name is the likelier, but a copy may have been given another.
    roots.sort(key=lambda root: root.name != parts[0])
    inside = [root.joinpath(*parts[1:]) for root in roots]
    likeliest = inside if roots[0].name == parts[0] else above
    return next(filter(os.path.isfile, [likeliest[0], *above, *inside]), likeliest[0])


def playlist(entries: Iterable[tuple[Track, Path]]) -> bytes:
    """The paths must be absolute, so that none can be taken for a comment or a URL."""
    lines = [b"#EXTM3U"]
    for track, path in entries:
        name = printable(track_name(track.artist, track.title))
        location = os.fsencode(path)
        if b"\n" in location or b"\r" in location:
            location = path.as_uri().encode()
        lines += [f"#EXTINF:{round(track.duration)},{name}".encode(), location]
    return b"\n".join([*lines, b""])
