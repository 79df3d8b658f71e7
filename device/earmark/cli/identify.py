"""`earmark identify`: names the track in each clip."""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from earmark import paths
from earmark.audio.faults import TruncatedError
from earmark.audio.files import stream_file
from earmark.audio.pipe import stream_pipe
from earmark.cli.identifiers import Identify, MatchJson, in_daemon, in_database
from earmark.cli.running import EXIT_ERROR, EXIT_NO_MATCH
from earmark.errors import EarmarkError
from earmark.search.calibration import SENSITIVITIES
from earmark.text import clock_time, printable, track_name
from earmark.units import Samples


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="a clip, or - for standard input")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--db", type=Path, help="the database's folder")
    where.add_argument("--socket", type=Path, metavar="PATH", help="ask a running daemon instead")
    parser.add_argument(
        "--sensitivity", choices=SENSITIVITIES, help="high finds more clips, and risks more errors"
    )
    parser.add_argument("--json", action="store_true", help="one JSON object a line")
    parser.epilog = "Exit status: 0 if every clip matched, 1 if some did not, 2 after an error."


def run(arguments: argparse.Namespace) -> int:
    if arguments.socket and arguments.sensitivity:
        raise EarmarkError("the daemon uses its own sensitivity. Leave out --sensitivity.")
    identifier = (
        in_daemon(arguments.socket)
        if arguments.socket
        else in_database(
            arguments.db or paths.default_database(), arguments.sensitivity or "normal"
        )
    )
    status = 0
    with identifier as identify:
        for query in arguments.files:
            result = _answer(query, identify)
            if arguments.json:
                print(json.dumps(result), flush=True)
            elif "error" not in result:
                print(printable(f"{query}: {_describe(result['match'])}"), flush=True)
            if not result["match"]:
                status = max(status, EXIT_ERROR if "error" in result else EXIT_NO_MATCH)
    return status


def _answer(query: str, identify: Identify) -> dict[str, Any]:
    """A clip's own fault is reported here. A fault of the database or the daemon ends the run."""
    faults: list[EarmarkError] = []

    def until_a_fault() -> Iterator[Samples]:
        try:
            yield from _open(query)
        except EarmarkError as fault:
            faults.append(fault)

    match = identify(until_a_fault())
    if faults:
        print(printable(f"earmark: {query}: {faults[0]}"), file=sys.stderr)
        # What there is of a truncated clip may be enough.
        if not (match and isinstance(faults[0], TruncatedError)):
            return {"query": query, "match": None, "error": str(faults[0])}
    return {"query": query, "match": match}


def _open(query: str) -> Iterable[Samples]:
    if query != "-":
        return stream_file(Path(query))
    if sys.stdin is None or sys.stdin.isatty():
        raise EarmarkError("nothing is piped to standard input")
    return stream_pipe(sys.stdin.buffer)


def _describe(match: MatchJson | None) -> str:
    if match is None:
        return "no match"
    track = match["track"]
    name = track_name(track["artist"], track["title"])
    place = clock_time(round(match["offset"]))
    speed = f", speed {match['speed'] - 1:+.1%}" if abs(match["speed"] - 1) >= 0.002 else ""
    return f"{name}, at {place}{speed} (confidence {match['confidence']:.2f})"
