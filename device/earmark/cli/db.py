"""`earmark db info`, `list` and `verify`."""

import argparse
import io
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from earmark.cli.main import EXIT_ERROR
from earmark.config.document import locate
from earmark.database.covers import LABEL_PREFIX
from earmark.database.manifest import FORMAT, PATHS, read_manifest
from earmark.database.metadata import Metadata
from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark.events import TRACK_FIELDS, Track
from earmark.tables import print_table
from earmark.text import clock_time, matches, printable, spreadsheet_row
from earmark.units import ROW_S

_ACTIONS = {
    "info": "describe a database",
    "list": "list or search its tracks",
    "verify": "check every byte of it",
}


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--db", type=Path, help="the database folder (default: the configured one)")
    add("--json", action="store_true", help="print JSON lines")
    actions = parser.add_subparsers(dest="action", required=True)
    for name, summary in _ACTIONS.items():
        add = actions.add_parser(name, help=summary, description=summary).add_argument
        # These may also come before the action, and a default here would overwrite them.
        add("--db", type=Path, default=argparse.SUPPRESS, help="the database folder")
        add("--json", action="store_true", default=argparse.SUPPRESS, help="print JSON lines")
        if name == "list":
            add("--csv", action="store_true", help="print CSV, for a spreadsheet")
            add("text", nargs="*", metavar="TEXT", help="words to find, in any case and accents")


def run(arguments: argparse.Namespace) -> int:
    folder = arguments.db or locate(None).database
    if arguments.action == "list":
        return _list(folder, arguments)
    if arguments.action == "info":
        facts, problems = _info(folder)
        lines = _info_lines(facts)
    else:
        facts, problems = _verify(folder)
        lines = [_verdict(facts)]
    for problem in problems:
        print(printable(f"earmark: {problem}"), file=sys.stderr)
    for line in [json.dumps(facts)] if arguments.json else lines:
        print(printable(line))
    return EXIT_ERROR if problems and arguments.action == "verify" else 0


def _list(folder: Path, arguments: argparse.Namespace) -> int:
    if arguments.json and arguments.csv:
        raise EarmarkError("give --json or --csv, not both.")
    query = " ".join(arguments.text)
    with Metadata(folder) as metadata:
        tracks = _found(metadata, query)
        if arguments.json:
            for track in tracks:
                print(json.dumps(track.to_json()))
        elif arguments.csv:
            _print_csv(tracks)
        elif rows := list(map(_table_row, tracks)):
            print_table(("ARTIST", "ALBUM", "NO", "TITLE", "LENGTH"), rows)
        else:
            print("No track matches." if query else "No tracks.", file=sys.stderr)
    return 0


def _found(metadata: Metadata, query: str) -> Iterator[Track]:
    """Each recording once, with the first of its albums that matches."""
    for index in range(len(metadata)):
        for track in metadata.albums(index):
            names = track.title, track.artist, track.album, track.album_artist, track.composer
            if matches(query, *names, track.label, track.isrc, track.source):
                yield track
                break


def _print_csv(tracks: Iterator[Track]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    print(",".join(TRACK_FIELDS), end="\r\n")
    for track in tracks:
        print(spreadsheet_row(track.to_json().values()), end="\r\n")


def _table_row(track: Track) -> tuple[object, ...]:
    tags = track.artist, track.album, track.track_number
    return *(tag or "" for tag in tags), track.title, clock_time(track.duration)


def _info(folder: Path) -> tuple[dict[str, Any], list[str]]:
    manifest = read_manifest(folder)
    labels = [file.label for file in manifest.having("attachment")]
    with Database(folder) as database, Metadata(folder) as metadata:
        rows = int(database.starts[-1])
        facts = {
            "folder": str(folder),
            "id": manifest.id,
            "format": FORMAT,
            "tracks": len(database),
            "duration": round(rows * ROW_S, 1),
            "fingerprints": rows,
            "dimensions": manifest.dimensions,
            "precision": manifest.precision,
            "model": database.model.notes.name,
            "network": database.model.network_id,
            "shards": len(manifest.having("shard")),
            "attachments": [label for label in labels if not label.startswith(LABEL_PREFIX)],
            "covers": metadata.cover_count(),
            "bytes": {role: sum(file.size for file in manifest.having(role)) for role in PATHS},
            "damaged": database.damaged,
        }
        return facts, database.problems


def _info_lines(facts: dict[str, Any]) -> list[str]:
    sizes = facts["bytes"]
    table = {
        "database": f"{facts['folder']} (format {facts['format']}, id {facts['id']})",
        "tracks": f"{facts['tracks']:,}, lasting {clock_time(facts['duration'])}",
        "fingerprints": f"{facts['fingerprints']:,} of {facts['dimensions']} {facts['precision']}",
        "model": f"{facts['model']} ({facts['network'][:12]}), {_size(sizes['model'])}",
        "shards": f"{facts['shards']:,}, {_size(sizes['shard'])}",
        "index": _size(sizes["index"]),
        "covers": f"{facts['covers']:,}",
        "attachments": ", ".join(facts["attachments"]) or "none",
        "size": _size(sum(sizes.values())),
    }
    return [f"{name:14}{value}" for name, value in table.items()]


def _verify(folder: Path) -> tuple[dict[str, Any], list[str]]:
    files = read_manifest(folder).files
    damage = dict(sorted(verify_database(folder).items()))
    facts = {
        "folder": str(folder),
        "ok": not damage,
        "files": len(files),
        "bytes": sum(file.size for file in files),
        "damaged": list(damage),
    }
    return facts, list(damage.values())


def _verdict(facts: dict[str, Any]) -> str:
    if facts["ok"]:
        return f"{facts['folder']} is sound: {facts['files']:,} files, {_size(facts['bytes'])}."
    return f"{facts['folder']} has damage in {len(facts['damaged']):,} of {facts['files']:,} files."


def _size(count: int) -> str:
    if count < 1e6:
        return f"{count / 1e3:.0f} kB"
    return f"{count / 1e6:.1f} MB" if count < 1e9 else f"{count / 1e9:.2f} GB"
