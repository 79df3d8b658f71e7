"""`earmark history`: past plays, from the daemon or straight from its file."""

import argparse
import io
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from earmark.config.document import locate
from earmark.config.settings import HISTORY_FILE
from earmark.control import client
from earmark.errors import EarmarkError
from earmark.outputs.history.log import Play, PlayLog, Query
from earmark.tables import print_table
from earmark.text import clock_time, printable, spreadsheet_row

_Page = dict[str, Any]


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    when = "today, yesterday, 2026-01-31 or 2026-01-31T20:15"
    parser.add_argument("--since", metavar="WHEN", help=f"{when}, in local time")
    parser.add_argument("--until", metavar="WHEN", help="the same; a whole day is included")
    parser.add_argument("-n", "--limit", type=int, metavar="COUNT", help="only the latest plays")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print one JSON line for each play")
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--socket", type=Path, metavar="PATH", help="the daemon's socket")
    source.add_argument("--file", type=Path, metavar="PATH", help=f"read this {HISTORY_FILE}")
    parser.add_argument("--config", type=Path, metavar="FILE", help="the daemon's configuration")


def run(arguments: argparse.Namespace) -> int:
    plays = _plays(arguments)
    if arguments.json:
        for play in plays:
            print(json.dumps(asdict(play)))
    elif arguments.csv:
        _print_csv(plays)
    elif rows := [_table_row(play) for play in plays]:
        print_table(("TIME", "PLAYED", "ARTIST", "TITLE", "ALBUM"), rows)
    else:
        print("No plays.", file=sys.stderr)
    return 0


def _plays(arguments: argparse.Namespace) -> Iterator[Play]:
    # Days are settled here, in the asker's time zone.
    query = Query.parse(vars(arguments) | {"after": 0 if arguments.limit is None else None})
    if arguments.file:
        if not arguments.file.is_file():
            raise EarmarkError(f"there is no file {arguments.file}.")
        return _paged(PlayLog(arguments.file).page, query)
    locations = locate(arguments.config)
    socket, file = arguments.socket or locations.socket, locations.state_folder / HISTORY_FILE
    try:
        return _paged(lambda q: client.request(socket, {"command": "history", **asdict(q)}), query)
    except client.NoDaemonError as error:
        if not file.exists():
            raise EarmarkError(f"{error} There is no history at {file}, either.") from None
    print(printable(f"No daemon is at {socket}; reading {file}."), file=sys.stderr)
    return _paged(PlayLog(file).page, query)


def _paged(ask: Callable[[Query], _Page], query: Query) -> Iterator[Play]:
    """Asks for the first page at once, so that an error comes before any output."""

    def follow(page: _Page) -> Iterator[Play]:
        yield from map(Play.from_json, page["plays"])
        while page["next"] is not None:
            page = ask(Query(query.since, query.until, after=page["next"]))
            yield from map(Play.from_json, page["plays"])

    return follow(ask(query))


def _table_row(play: Play) -> tuple[str, ...]:
    began, track = datetime.fromisoformat(play.time).astimezone(), play.track
    tags = (track.artist or "", track.title, track.album or "")
    return (f"{began:%Y-%m-%d %H:%M}", clock_time(play.played), *tags)


def _print_csv(plays: Iterable[Play]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    print("time,played,artist,title,album,duration,source,id", end="\r\n")
    for play in plays:
        track = play.track
        tags = (track.artist, track.title, track.album)
        cells = (play.time, play.played, *tags, track.duration, track.source, track.id)
        print(spreadsheet_row(cells), end="\r\n")
