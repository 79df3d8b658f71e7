"""`earmark listen`: announce each play from a microphone, a file, a pipe or a URL."""

import argparse
import contextlib
import io
import logging
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from earmark.audio.pcm import ENCODINGS, RawFormat
from earmark.cli.arguments import add_settings_flags, settings_flags
from earmark.config.loading import load_settings
from earmark.config.settings import Settings
from earmark.daemon import process
from earmark.daemon.process import Signals
from earmark.daemon.service import serve
from earmark.database.manifest import read_manifest
from earmark.errors import EarmarkError
from earmark.events import Event, parse_time
from earmark.inputs.input import Input
from earmark.outputs import console
from earmark.search.calibration import SENSITIVITIES
from earmark.text import printable

_URL = re.compile(r"\s*[a-z][a-z0-9+.-]+://", re.IGNORECASE)
_PLAYLIST_SUFFIXES = (".m3u", ".m3u8", ".pls")


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_settings_flags(parser)
    add = parser.add_argument
    add("--input", metavar="FILE|-|URL", help="what to hear, instead of the microphone")
    add("--start", metavar="WHEN", help="when the --input began, such as 2026-01-31T20:15")
    add("--name", help="this device's name in MQTT (default: the host name)")
    add("--sensitivity", choices=SENSITIVITIES, help="how readily a track is named")
    add("--state-folder", type=Path, metavar="FOLDER", help="where history and backlogs are kept")
    switch = argparse.BooleanOptionalAction
    add("--history", action=switch, help="keep plays (default: on, but off with --input)")
    add("--unrecognised", action=switch, help="describe music that is not in the database")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--json", action="store_true", help="print each event as a line of JSON")
    add("--csv", action="store_true", help="print a track list, with one row for each play")
    add = parser.add_argument_group("the format of raw samples, or of the microphone").add_argument
    add("--rate", type=int, metavar="HZ", help=f"default for raw samples: {RawFormat.rate_hz}")
    add("--channels", type=int, help=f"default for raw samples: {RawFormat.channels}")
    add("--encoding", choices=ENCODINGS, help=f"raw samples only; default: {RawFormat.encoding}")


def run(arguments: argparse.Namespace) -> int:
    live = arguments.input is None
    if arguments.device is not None and not live:
        raise EarmarkError("--device chooses a microphone, and --input a file or pipe. Give one.")
    if arguments.encoding and live:
        raise EarmarkError("--encoding describes raw samples, so it needs --input.")
    if arguments.start is not None and live:
        raise EarmarkError("--start dates a recording, so it needs --input.")
    start = None if arguments.start is None else parse_time(arguments.start, name="--start")
    for folder in arguments.db or ():
        read_manifest(folder)  # a configured database may be yet to come, but this is a mistake
    process.keep_heap_small()
    with Signals() as signals, _logging_to_stderr():
        settings = _settings(arguments, live)
        with contextlib.closing(_open_input(arguments, settings)) as source:
            printer = _printer(arguments, source)
            serve(settings, source, printer, signals, start=start)
        printer.close()
    if signals.interrupted:
        raise KeyboardInterrupt
    return 0


def _settings(arguments: argparse.Namespace, live: bool) -> Settings:
    flags = settings_flags(arguments) | {
        "name": arguments.name,
        "sensitivity": arguments.sensitivity,
        "state_folder": arguments.state_folder,
        "unrecognised": arguments.unrecognised,
        "history.enabled": arguments.history,
    }
    if live:
        flags |= {"microphone.rate": arguments.rate, "microphone.channels": arguments.channels}
    return load_settings(arguments.config, flags, appliance=live, dated=arguments.start is not None)


def _open_input(arguments: argparse.Namespace, settings: Settings) -> Input:
    address = arguments.input
    if address is None and arguments.device is None:
        address = settings.input
    if address is None:
        from earmark.inputs.microphone import MicrophoneInput

        return MicrophoneInput(settings.microphone)
    if (is_url := _URL.match(address)) or address.lower().endswith(_PLAYLIST_SUFFIXES):
        from earmark.inputs.url import UrlInput

        return UrlInput(address.strip() if is_url else Path(address))
    from earmark.inputs.stream import StreamInput

    raw = {
        "rate_hz": arguments.rate,
        "channels": arguments.channels,
        "encoding": arguments.encoding,
    }
    given = {key: value for key, value in raw.items() if value is not None}
    return StreamInput(address, RawFormat(**given) if given else None)


def _printer(arguments: argparse.Namespace, source: Input) -> console.Printer:
    live = source.health().kind == "microphone"

    def readable(event: Event) -> str:
        """A URL shows itself to be a stream or a file only once it has been opened."""
        return console.readable_line(event, live=live or source.health().kind == "stream")

    if arguments.csv:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # whatever the locale
        return console.Printer(console.TrackList(), header=console.CSV_HEADER, live=live)
    return console.Printer(console.json_line if arguments.json else readable, live=live)


class _PrintableFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:
        return printable(f"earmark: {record.message}")


@contextlib.contextmanager
def _logging_to_stderr() -> Iterator[None]:
    log, handler = logging.getLogger("earmark"), logging.StreamHandler()
    handler.setFormatter(_PrintableFormatter())
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
