"""`earmark identify`: names the track in each clip."""

import argparse
import io
import json
import sys
import wave
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from earmark.audio.faults import TruncatedError
from earmark.audio.files import beginning
from earmark.cli.arguments import open_query, report
from earmark.cli.main import EXIT_ERROR, EXIT_NO_MATCH
from earmark.config.document import locate
from earmark.errors import EarmarkError
from earmark.search.calibration import SENSITIVITIES
from earmark.text import clock_time, printable, track_name
from earmark.units import RATE_HZ, Samples

_LONGEST_SENT_S = 60

MatchJson = dict[str, Any]
Identify = Callable[[Iterable[Samples]], MatchJson | None]


class _UnsureError(EarmarkError):
    """There is no match, but only a part of the database could be searched."""


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="a clip, or - for standard input")
    add_one = parser.add_mutually_exclusive_group().add_argument
    add_one("--db", type=Path, action="append", help="a database's folder; may be repeated")
    add_one("--config", type=Path, metavar="FILE", help="a file that names the databases")
    add_one("--socket", type=Path, metavar="PATH", help="ask a running daemon instead")
    add("--sensitivity", choices=SENSITIVITIES, help="high finds more clips, and risks more errors")
    add("--json", action="store_true", help="one JSON object a line")
    parser.epilog = "Exit status: 0 if every clip matched, 1 if some did not, 2 after an error."


def run(arguments: argparse.Namespace) -> int:
    if not arguments.socket:
        return _run_here(arguments)
    if arguments.sensitivity:
        raise EarmarkError("the daemon uses its own sensitivity. Leave out --sensitivity.")
    return _answer_each(arguments, partial(_ask_daemon, arguments.socket))


def _run_here(arguments: argparse.Namespace) -> int:
    from earmark.search.databases import open_databases
    from earmark.search.recogniser import Recogniser

    with open_databases(arguments.db or locate(arguments.config).databases()) as databases:
        recogniser = Recogniser(databases.library, sensitivity=arguments.sensitivity or "normal")

        def identify(chunks: Iterable[Samples]) -> MatchJson | None:
            if match := recogniser.identify(chunks):
                return match.to_json()
            if problems := databases.damage + databases.mismatches:
                raise _UnsureError(problems[0])
            return None

        status = _answer_each(arguments, identify)
        for problem in databases.damage + databases.mismatches:
            print(printable(f"earmark: {problem}"), file=sys.stderr)
        return EXIT_ERROR if databases.damage else status


def _ask_daemon(socket: Path, chunks: Iterable[Samples]) -> MatchJson | None:
    """Clips are decoded here, so that their size is small and the daemon loads no decoder."""
    from earmark.control import client

    samples = beginning(chunks, seconds=_LONGEST_SENT_S)
    return client.identify(socket, _to_wav(samples)) if len(samples) else None


def _to_wav(samples: Samples) -> bytes:
    peak = max(float(np.abs(samples).max()), 1e-4)  # quiet audio would not survive in 16 bits
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(RATE_HZ)
        file.writeframes(np.round(samples / peak * 32767).astype(np.int16).tobytes())
    return buffer.getvalue()


def _answer_each(arguments: argparse.Namespace, identify: Identify) -> int:
    status = 0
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
    """What spoils one clip's answer is reported here. A fault of the daemon ends the run."""
    faults: list[EarmarkError] = []

    def until_a_fault() -> Iterator[Samples]:
        try:
            yield from open_query(query)
        except EarmarkError as fault:
            faults.append(fault)

    try:
        match = identify(until_a_fault())
    except _UnsureError as fault:
        match = None
        faults.append(fault)
    if faults:
        report(query, faults[0])
        # What there is of a truncated clip may be enough.
        if not (match and isinstance(faults[0], TruncatedError)):
            return {"query": query, "match": None, "error": str(faults[0])}
    return {"query": query, "match": match}


def _describe(match: MatchJson | None) -> str:
    if match is None:
        return "no match"
    track = match["track"]
    name = track_name(track["artist"], track["title"])
    place = clock_time(round(match["offset"]))
    speed = f", speed {match['speed'] - 1:+.1%}" if abs(match["speed"] - 1) >= 0.002 else ""
    return f"{name}, at {place}{speed} (confidence {match['confidence']:.2f})"
