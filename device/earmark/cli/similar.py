"""`earmark similar`: the library tracks that sound like a file, and its genre."""

import argparse
import json
import os
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path, PurePosixPath

from earmark.cli.arguments import report, stream_query
from earmark.cli.main import EXIT_ERROR
from earmark.config import document
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.similar.index import Likeness, sounds_like, timbre_file
from earmark.similar.timbre import SHORTEST_S, Timbre
from earmark.text import printable, track_name


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a recording, or - for standard input")
    add("--db", type=Path, help="the database's folder (default: the configured one)")
    add("--config", type=Path, metavar="FILE", help="a file that names the database")
    add("-n", dest="count", type=int, default=10, help="how many tracks to list (default 10)")
    add("--json", action="store_true", help="one JSON object a line")
    add("--m3u", type=Path, metavar="PLAYLIST", help="also write the tracks as a playlist")
    add(
        "--music-root",
        type=Path,
        action="append",
        metavar="FOLDER",
        help="for --m3u: an exported folder, or the one that holds it; may be repeated "
        "(default: the current folder)",
    )


def run(arguments: argparse.Namespace) -> int:
    if arguments.count < 1:
        raise EarmarkError(f"-n must be 1 or more, not {arguments.count}.")
    if arguments.m3u and arguments.m3u.is_file() and not _is_playlist(arguments.m3u):
        raise EarmarkError(f"{arguments.m3u} is not a playlist, so --m3u will not overwrite it.")
    status = 0
    tracks: dict[str, Track] = {}
    with Database(arguments.db or document.locate(arguments.config).databases()[0]) as database:
        timbre_file(database)  # says so before any file is decoded
        for query in arguments.files:
            model, error = _model(query)
            like = sounds_like(database, model, count=arguments.count) if model else Likeness()
            tracks |= {each.track.id: each.track for each in like.similar}
            if error:
                status = EXIT_ERROR
            if arguments.json:
                result = {"query": query, **asdict(like), **({"error": error} if error else {})}
                print(json.dumps(result), flush=True)
            elif not error:
                print(*map(printable, _lines(query, like)), sep="\n", flush=True)
    if arguments.m3u and (tracks or not status):
        _write_playlist(arguments.m3u, tracks.values(), arguments.music_root or [Path()])
    return status


def _model(query: str) -> tuple[bytes | None, str | None]:
    """The file's timbre model, or why it could not be read."""
    timbre = Timbre()
    try:
        for chunk in stream_query(query):
            timbre.push(chunk)
    except EarmarkError as fault:
        report(query, fault)
        return None, str(fault)
    return timbre.finish(), None


def _lines(query: str, like: Likeness) -> Iterable[str]:
    if not like.similar:
        yield f"{query}: nothing to compare, with under {SHORTEST_S} seconds of sound"
        return
    yield f"{query}: {like.genre + ', ' if like.genre else ''}sounds like"
    for each in like.similar:
        name = track_name(each.track.artist, each.track.title)
        yield f"  {each.distance:.2f}  {name}"


def _is_playlist(path: Path) -> bool:
    """`--m3u *.flac` would otherwise write over the first recording."""
    with path.open("rb") as file:
        return path.suffix.lower() in (".m3u", ".m3u8") or file.read(7) in (b"", b"#EXTM3U")


def _write_playlist(path: Path, tracks: Iterable[Track], roots: list[Path]) -> None:
    entries = [(track, locate(track, roots)) for track in tracks]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(playlist(entries))
    if missing := [file for _, file in entries if not file.is_file()]:
        report(
            str(path),
            f"{len(missing)} of its {len(entries)} files were not found, such as {missing[0]}. "
            "Say where the music is with --music-root.",
        )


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
