"""`earmark history` and `earmark report`: from the daemon, or straight from its file."""

import argparse
import contextlib
import io
import json
import sys
import tempfile
from collections.abc import Callable, Iterable
from datetime import datetime
from pathlib import Path

from earmark.config.document import locate
from earmark.config.settings import HISTORY_FILE
from earmark.control import client
from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.outputs.history import log
from earmark.outputs.history.query import Query, entries, paged
from earmark.outputs.history.report import GROUPINGS, Reporter
from earmark.outputs.history.spreadsheet import history_csv, report_csv, tags_of
from earmark.outputs.store import DamagedError, Store
from earmark.tables import print_table
from earmark.text import clock_time, printable

_Ask = Callable[[Message], Message]
_REPORT_COLUMNS = {
    "track": ("artist", "title", "album"),
    "artist": ("artist",),
    "album": ("artist", "album"),
}


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    when = "today, yesterday, 2026-01-31 or 2026-01-31T20:15"
    add("--since", metavar="WHEN", help=f"{when}, in local time")
    add("--until", metavar="WHEN", help="the same; a whole day is included")
    if command == "history":
        add("-n", "--limit", type=int, metavar="COUNT", help="only the latest plays")
        add("--all", action="store_true", help="also unrecognised music, and gaps in listening")
    else:
        add("--by", choices=GROUPINGS, default="track", help="what to add up (default: track)")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON lines")
    form.add_argument("--csv", action="store_true", help="print CSV, for a spreadsheet")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--socket", type=Path, metavar="PATH", help="the daemon's socket")
    source.add_argument("--file", type=Path, metavar="PATH", help=f"read this {HISTORY_FILE}")
    add("--config", type=Path, metavar="FILE", help="the daemon's configuration")


def run(arguments: argparse.Namespace) -> int:
    query = Query.parse(vars(arguments))  # days are settled here, in the asker's time zone
    request = {"command": arguments.command, "since": query.since, "until": query.until}
    with contextlib.closing(_Source(arguments)) as source:
        (_history if arguments.command == "history" else _report)(source.ask, request, arguments)
    return 0


class _Source:
    """The daemon, or the file if one is named or no daemon runs. A file is never changed."""

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._socket: Path | None = None
        if arguments.file:
            if not arguments.file.is_file():
                raise EarmarkError(f"there is no file {arguments.file}.")
            self._store = Store(arguments.file, log.FORMAT)
        else:
            locations = locate(arguments.config)
            self._socket = arguments.socket or locations.socket
            self._store = Store(locations.state_folder / HISTORY_FILE, log.FORMAT)
        self._reporter = Reporter()
        self._cleanup = contextlib.ExitStack()

    def ask(self, request: Message) -> Message:
        if self._socket:
            try:
                return client.request(self._socket, request)
            except client.NoDaemonError as error:
                file = self._store.path
                if not file.exists():
                    raise EarmarkError(f"{error} There is no history at {file}, either.") from None
                _note(f"No daemon is at {self._socket}; reading {file}.")
                self._socket = None
        try:
            return self._read(request)
        except DamagedError as error:
            copy = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()), HISTORY_FILE)
            if not self._store.copy_readable_rows(copy):
                raise
            _note(f"{error} This is what can still be read.")
            self._store = Store(copy, log.FORMAT)
            return self._read(request)

    def close(self) -> None:
        self._cleanup.close()

    def _read(self, request: Message) -> Message:
        answer = entries if request["command"] == "history" else self._reporter.answer
        with self._store.reading() as disk:
            return answer([disk], request)


def _history(ask: _Ask, request: Message, arguments: argparse.Namespace) -> None:
    start = {"after": 0} if arguments.limit is None else {"limit": arguments.limit}
    found = paged(ask, request | start | {"all": arguments.all}, "plays")
    if arguments.json:
        _print_json(found)
    elif arguments.csv:
        _print_csv(history_csv(found, arguments.all))
    elif rows := [_history_row(entry) for entry in found]:
        print_table(("TIME", "PLAYED", "ARTIST", "TITLE", "ALBUM"), rows)
    else:
        _note("No plays.")


def _history_row(entry: Message) -> tuple[str, ...]:
    began = f"{datetime.fromisoformat(entry['time']).astimezone():%Y-%m-%d %H:%M}"
    if track := entry.get("track"):
        tags = (track["artist"] or "", track["title"], track["album"] or "")
        return (began, clock_time(entry["played"]), *tags)
    what = f"not listening: {entry['reason']}" if entry["reason"] else "unrecognised music"
    return (began, clock_time(entry["seconds"]), "", f"({what})", "")


def _report(ask: _Ask, request: Message, arguments: argparse.Namespace) -> None:
    request |= {"by": arguments.by}
    first = ask(request)
    groups = paged(lambda page: ask(page) if "after" in page else first, request, "groups")
    if arguments.json:
        _print_json(groups)
        _print_json([first["period"]])
    elif arguments.csv:
        _print_csv(report_csv(groups, arguments.by))
        _note(_totals(first["period"]))  # a row of totals would be added up with the others
    else:
        columns = _REPORT_COLUMNS[arguments.by]
        if rows := [_report_row(group, columns) for group in groups]:
            print_table(("PLAYS", "PLAYED", *map(str.upper, columns)), rows)
        print("\n" if rows else "No listens. ", _totals(first["period"]), sep="")


def _report_row(group: Message, columns: Iterable[str]) -> tuple[object, ...]:
    tags = tags_of(group)
    return (group["plays"], clock_time(group["played"]), *(tags[name] or "" for name in columns))


def _totals(period: Message) -> str:
    times = {name: clock_time(seconds) for name, seconds in period.items() if name != "type"}
    return (
        "Listened for {listened}: {recognised} recognised, and {unrecognised} of music that was "
        "not. Not listening for {not_listening}."
    ).format(**times)


def _print_json(records: Iterable[Message]) -> None:
    for record in records:
        print(json.dumps(record))


def _print_csv(lines: Iterable[str]) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    sys.stdout.writelines(lines)


def _note(text: str) -> None:
    print(printable(text), file=sys.stderr)
