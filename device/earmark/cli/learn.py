"""`earmark learn`: learn a record by playing it, through the daemon or on its own."""

import argparse
import contextlib
import json
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from earmark import paths
from earmark.charsets import decode_text
from earmark.cli.arguments import stream_query
from earmark.config.document import locate
from earmark.config.loading import load_settings
from earmark.config.settings import Settings
from earmark.control import client
from earmark.control.protocol import LARGEST_REQUEST_BYTES, LONGEST_LEARN_S, Message, encode
from earmark.daemon.process import Signals
from earmark.errors import EarmarkError
from earmark.learning.cutting import SideMeter
from earmark.learning.jobs import Jobs
from earmark.learning.titles import LARGEST_LIST_BYTES
from earmark.tables import print_table
from earmark.text import clock_time, printable, track_name
from earmark.units import RATE_HZ, Samples

_POLL_S = 0.25
_LONGEST_FILE_S = 3 * 3600
_STATES = {
    "waiting": "Waiting for the needle. Ctrl-C gives up.",
    "recording": "Recording. It stops by itself at the run-out, or at Ctrl-C.",
    "finishing": "Cutting the side into tracks, and fingerprinting them.",
}


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--artist")
    add("--album")
    add("--titles", type=Path, metavar="FILE", help="the side's titles, one a line")
    add("--input", metavar="FILE", help="a side that is already recorded, or - for a pipe")
    add("--into", type=Path, metavar="FOLDER", help="keep it here, and use no daemon")
    add("--db", type=Path, help="the main database, whose model it takes")
    add("--config", type=Path, metavar="FILE", help="the daemon's configuration")
    add("--socket", type=Path, metavar="PATH", help="the daemon's control socket")
    add("--json", action="store_true", help="print the result as a line of JSON")
    add = parser.add_mutually_exclusive_group().add_argument
    for action, summary in {
        "list": "show what was learned",
        "finish": "learn what there is of a recording that was cut off",
        "discard": "throw that recording away",
        "export": "take up corrections to the cue sheets",
    }.items():
        add(f"--{action}", dest="action", action="store_const", const=action, help=summary)
    add("--forget", nargs="?", const="", metavar="ALBUM", help="remove an album with its audio")


def run(arguments: argparse.Namespace) -> int:
    request, progress = _request(arguments), _Progress()
    socket = arguments.socket or locate(arguments.config).socket
    reply = None
    with Signals() as signals, contextlib.closing(progress):
        if not (arguments.into or arguments.input):
            with contextlib.suppress(*[] if arguments.socket else [client.NoDaemonError]):
                reply = _in_daemon(socket, request, progress, signals)
        if reply is None:
            reply = _here(arguments, socket, request, progress, signals)
    if arguments.json:
        print(json.dumps(reply))
    else:
        _print(request["action"], reply)
    return 0


def _request(arguments: argparse.Namespace) -> Message:
    names = {"artist": arguments.artist, "album": arguments.forget or arguments.album}
    if arguments.forget is not None and not names["album"]:
        raise EarmarkError("name the album to forget. `earmark learn --list` shows them.")
    if action := "forget" if arguments.forget is not None else arguments.action:
        return {"action": action, **names}
    if not (arguments.artist and arguments.album):
        raise EarmarkError("name the record with --artist and --album.")
    titles = ""
    if arguments.titles:
        with arguments.titles.open("rb") as file:
            titles = decode_text(file.read(4 * LARGEST_LIST_BYTES + 4)).text
    return {"action": "record", **names, "titles": titles}


def _in_daemon(socket: Path, request: Message, progress: "_Progress", signals: Signals) -> Message:
    def ask(request: Message) -> Message:
        return client.request(socket, {"command": "learn", **request}, timeout_s=LONGEST_LEARN_S)

    if len(encode({"command": "learn", **request})) > LARGEST_REQUEST_BYTES:
        raise EarmarkError("that is too long for a list of titles.")
    reply = ask(request)
    while reply.get("state") in _STATES:
        progress.show(reply)
        time.sleep(_POLL_S)
        try:
            reply = ask({"action": "stop" if signals.stop else "progress", "job": reply["job"]})
        except client.NoDaemonError:
            raise EarmarkError("the daemon has stopped. See `earmark learn --list`.") from None
    if reply.pop("state", None) == "failed":
        raise EarmarkError(reply["message"])
    return {key: value for key, value in reply.items() if key not in ("job", "artist", "album")}


def _here(
    arguments: argparse.Namespace,
    socket: Path,
    request: Message,
    progress: "_Progress",
    signals: Signals,
) -> Message:
    found = locate(arguments.config)
    folder = arguments.into or paths.learned_database(found.state_folder).parent
    databases = [found.database, *found.other_databases]
    if arguments.input and not arguments.into:  # a daemon's flags may have said otherwise
        with contextlib.suppress(*[] if arguments.socket else [EarmarkError]):
            listed = client.request(socket, {"command": "learn", "action": "list"})
            folder, databases = Path(listed["folder"]), [*map(Path, listed["databases"])]
    if arguments.db and not paths.has_database(arguments.db):
        raise EarmarkError(f"there is no database at {arguments.db}.")
    if not arguments.into and request["action"] != "list":
        _check_owner(folder.parent)
    databases = [arguments.db] if arguments.db else databases
    jobs = Jobs(folder, databases, _LONGEST_FILE_S, report=progress.show)
    if request["action"] != "record":
        return jobs.run(request)
    if not arguments.input or _is_pipe(arguments.input):  # which may be a microphone's too
        settings = load_settings(arguments.config)
        if not settings.learning:
            raise EarmarkError("the configuration forbids recording: learning = false.")
        if any(paths.pause_marker(each).exists() for each in (found.state_folder, folder.parent)):
            raise EarmarkError(
                "listening is paused. With the daemon running, run `earmark resume`."
            )
    if arguments.input:
        progress.is_live = False
        return _learn_file(jobs, request, arguments.input, signals)
    jobs.audio = _from_microphone(settings, signals)
    jobs.longest_s = 60 * settings.longest_side_minutes
    return jobs.run(request)


def _is_pipe(name: str) -> bool:
    return name == "-" or Path(name).is_fifo()


def _check_owner(state_folder: Path) -> None:
    """Root could write there, but the daemon could then never change what it had written."""
    if state_folder.exists() and state_folder.stat().st_uid != os.geteuid():
        raise EarmarkError(
            f"only the daemon's user may write to {state_folder}. "
            f"Run this with `sudo -u {paths.SERVICE_USER}`, or give --into."
        )


class _UnreadError(EarmarkError):
    """A file was not read to the end of its side."""


def _learn_file(jobs: Jobs, request: Message, name: str, signals: Signals) -> Message:
    """A file can be read again, so part of one is neither learned nor left unfinished."""
    jobs.audio = audio = _from_file(name, signals)
    try:
        reply = jobs.run(request)
    except _UnreadError:
        jobs.run({"action": "discard"})
        raise
    if Path(name).is_file():
        with contextlib.suppress(_UnreadError):
            rest = SideMeter()
            for samples in audio:
                rest.push(samples)
            if rest.music_from_s is not None:
                left = f"The last {clock_time(rest.seconds)} was left out, though it holds music."
                advice = "If that is another side, give it as a file of its own."
                reply["warnings"].append(f"{left} {advice}")
    return reply


def _from_file(name: str, signals: Signals) -> Iterator[Samples]:
    is_file = Path(name).is_file()  # and not a pipe, whose sound cannot be had again
    try:
        for chunk in stream_query(name):
            if signals.stop and is_file:
                raise EarmarkError("stopped, so nothing was learned.")
            if signals.stop:
                return
            for start in range(0, len(chunk), RATE_HZ):
                yield chunk[start : start + RATE_HZ]
    except EarmarkError as error:
        raise (_UnreadError if is_file else EarmarkError)(f"{name}: {error}") from None


def _from_microphone(settings: Settings, signals: Signals) -> Iterator[Samples]:
    from earmark.inputs.microphone import Recording

    with Recording(settings.microphone) as recording:
        while not signals.stop:
            if captured := recording.read(_POLL_S):
                yield captured.samples


class _Progress:
    """Says each thing once, and on a terminal keeps the level and the time in view."""

    def __init__(self) -> None:
        self.is_live = True
        self._said: set[str] = set()

    def show(self, progress: Message) -> None:
        is_worth_saying = self.is_live or progress["state"] == "finishing"
        news = [_STATES[progress["state"]]] * is_worth_saying
        for line in news + progress.get("warnings", []) * self.is_live:
            if line not in self._said:
                self._said.add(line)
                self.close()
                print(line, file=sys.stderr)
        if sys.stderr.isatty() and (level_db := progress.get("level_db")) is not None:
            bar = ("#" * round(40 + min(level_db, 0) / 2)).ljust(40)
            line = f"\r{clock_time(progress['seconds']):>5} [{bar}] {level_db:4.0f} dBFS"
            print(line, end="", file=sys.stderr, flush=True)

    def close(self) -> None:
        if sys.stderr.isatty():
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _print(action: str, reply: Message) -> None:
    if known := reply.get("known"):
        print(printable(f"This side is known already, as {known}. It was not learned again."))
        print("To learn an album anew, first `--forget` it.")
    elif side := reply.get("side"):
        print(printable(f"Learned {_name(side)}, {side['side']}:"))
        rows = [
            (track["number"], clock_time(track["end"] - track["start"]), track["title"])
            for track in side["tracks"]
        ]
        print_table(("NO.", "LENGTH", "TITLE"), rows)
    elif action == "forget":
        print(printable(f"Forgot {_name(reply['forgotten'][0])}."))
    elif action == "export":
        print("The learned records are exported.")
    elif action == "list" and not reply["sides"]:
        print("Nothing has been learned.")
    elif action == "list":
        sides = [(s["artist"], s["album"], s["side"], len(s["tracks"])) for s in reply["sides"]]
        print_table(("ARTIST", "ALBUM", "SIDE", "TRACKS"), sides)
    if left := reply.get("unfinished"):
        length = clock_time(left["seconds"])
        print(printable(f"{length} of {_name(left)} is unfinished: use --finish or --discard."))
    for warning in reply.get("warnings", []):
        print(printable(f"earmark: {warning}"), file=sys.stderr)


def _name(record: Message) -> str:
    return track_name(record["artist"], record["album"])
