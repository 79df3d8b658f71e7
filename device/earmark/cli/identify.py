"""`earmark identify`: names the track in each clip."""

import argparse
import io
import json
import sys
import wave
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from earmark import paths
from earmark.audio.faults import TruncatedError
from earmark.audio.files import beginning, stream_file
from earmark.audio.pipe import stream_pipe
from earmark.cli.main import EXIT_ERROR, EXIT_NO_MATCH
from earmark.errors import EarmarkError
from earmark.search.calibration import SENSITIVITIES, Sensitivity
from earmark.text import clock_time, printable, track_name
from earmark.units import RATE_HZ, Samples

MatchJson = dict[str, Any]
Identify = Callable[[Iterable[Samples]], MatchJson | None]

_LONGEST_SENT_S = 60


@contextmanager
def in_database(folder: Path, sensitivity: Sensitivity) -> Iterator[Identify]:
    from earmark.database.reader import Database
    from earmark.search.recogniser import Recogniser

    with Database(folder) as database:
        recogniser = Recogniser(database, sensitivity=sensitivity)

        def identify(chunks: Iterable[Samples]) -> MatchJson | None:
            match = recogniser.identify(chunks)
            return match.to_json() if match else None

        yield identify
        for problem in database.problems:
            print(printable(f"earmark: {problem}"), file=sys.stderr)


@contextmanager
def in_daemon(socket_path: Path) -> Iterator[Identify]:
    """Clips are decoded here, so that their size is small and the daemon loads no decoder."""
    from earmark.control import client

    def identify(chunks: Iterable[Samples]) -> MatchJson | None:
        samples = beginning(chunks, seconds=_LONGEST_SENT_S)
        return client.identify(socket_path, _to_wav(samples)) if len(samples) else None

    yield identify


def _to_wav(samples: Samples) -> bytes:
    peak = max(float(np.abs(samples).max()), 1e-4)  # quiet audio would not survive in 16 bits
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(RATE_HZ)
        file.writeframes(np.round(samples / peak * 32767).astype(np.int16).tobytes())
    return buffer.getvalue()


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
        return stream_file(query, isolated=True)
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
