"""The arguments that several commands share: settings, and the audio that they are asked about."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from earmark.audio.faults import TruncatedError
from earmark.audio.files import stream_file
from earmark.audio.pipe import stream_pipe
from earmark.errors import EarmarkError
from earmark.text import printable
from earmark.units import Samples


def add_settings_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--db", type=Path, action="append", help="a folder that export-db wrote; may be repeated")
    add("--config", type=Path, metavar="FILE", help="the configuration; flags override it")
    add("--device", metavar="NAME", help="a microphone's name from `earmark devices`, or a part")
    add("--mqtt", metavar="URL", help="the broker, such as mqtt://HOST:1883")
    add("--socket", type=Path, metavar="PATH", help="the daemon's control socket")


def settings_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """By the configuration keys that they override."""
    first, *others = arguments.db or [None]
    return {
        "database": first,
        "other_databases": tuple(others) if first else None,
        "microphone.device": arguments.device,
        "mqtt.url": arguments.mqtt,
        "socket": arguments.socket,
    }


def open_query(query: str) -> Iterator[Samples]:
    """A file, or standard input for "-"."""
    if query != "-":
        return stream_file(query, isolated=True)
    if sys.stdin is None or sys.stdin.isatty():
        raise EarmarkError("nothing is piped to standard input")
    return stream_pipe(sys.stdin.buffer)


def stream_query(query: str) -> Iterator[Samples]:
    """The same, but what there is of a truncated file is used."""
    heard = False
    try:
        for chunk in open_query(query):
            heard |= len(chunk) > 0
            yield chunk
    except TruncatedError as fault:
        if not heard:
            raise
        report(query, fault)


def report(query: str, fault: object) -> None:
    print(printable(f"earmark: {query}: {fault}"), file=sys.stderr)
