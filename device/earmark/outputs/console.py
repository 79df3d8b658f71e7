"""Prints events: as lines to read, as JSON lines, or as a track list in CSV.

The readable lines are made from JSON, which is all that a client of the socket has.
"""

import json
import select
import sys
from collections import deque
from collections.abc import Callable, Iterable
from datetime import datetime
from typing import Any

from earmark.control.protocol import Message
from earmark.events import Ended, Event, Started
from earmark.outputs.history.spreadsheet import RIGHTS_COLUMNS
from earmark.outputs.output import Output
from earmark.text import clock_time, printable, spreadsheet_row, track_name

Format = Callable[[Event], str | None]

CSV_HEADER = ",".join(
    ["start,end,played,title,artist,album,source,id,confidence,time", *RIGHTS_COLUMNS]
)
_MOST_UNPRINTED = 256
_NOTHING_PLAYING = {
    "paused": "Listening is paused.",
    "no_input": "Nothing is playing: there is no microphone or other input. See `earmark status`.",
    "no_database": "Nothing is playing: there is no database, and no record has been learned.",
    "silence": "Nothing is playing: there is only silence, or a steady noise.",
    "unknown": "Nothing is playing that Earmark knows, although there is sound.",
}


class Printer(Output):
    """An output to stdout.

    With a file or a pipe it is the result, so it waits for a reader, and a failure raises. A `live`
    microphone cannot wait: lines that nobody takes are tried again with the next event.
    """

    def __init__(self, format: Format, *, header: str | None = None, live: bool = False) -> None:
        self._format = format
        self._header = header
        self._live = live
        self._unprinted: deque[str] = deque(maxlen=_MOST_UNPRINTED)
        self._problem: str | None = None

    def handle(self, event: Event) -> None:
        if line := self._format(event):
            self._print([self._header, line])

    def health(self) -> dict[str, Any]:
        return {"ok": not self._problem, "problem": self._problem}

    def close(self) -> None:
        self._print([self._header])  # a list of no plays still has its header

    def _print(self, lines: Iterable[str | None]) -> None:
        self._header = None
        self._unprinted.extend(filter(None, lines))
        try:
            while self._unprinted:
                if self._live and _is_backed_up():
                    raise BlockingIOError(0, "nothing is reading stdout")
                sys.stdout.write(f"{self._unprinted.popleft()}\n")
                sys.stdout.flush()
            self._problem = None
        except OSError as error:
            if not self._live or isinstance(error, BrokenPipeError):
                raise
            self._problem = f"Events cannot be printed: {error.strerror}."


def _is_backed_up() -> bool:
    try:
        return not select.select([], [sys.stdout], [], 0)[1]
    except OSError:  # it has no descriptor
        return False


def json_line(event: Event) -> str:
    return json.dumps(event.to_json())


def readable_line(event: Event, *, live: bool) -> str:
    return event_line(event.to_json(), live=live)


class TrackList:
    """Formats one CSV row for each play, when it has ended. One that was a mistake has none."""

    def __init__(self) -> None:
        self._starts: dict[str, Started] = {}

    def __call__(self, event: Event) -> str | None:
        if isinstance(event, Started):
            self._starts[event.play] = event
        if not isinstance(event, Ended):
            return None
        start, track = self._starts.pop(event.play), event.track
        if event.replaced_by:
            return None
        span = [_hours_minutes_seconds(event.began + seconds) for seconds in (0, event.played)]
        texts = [track.title, track.artist, track.album, track.source, track.id]
        rights = [getattr(track, name) for name in RIGHTS_COLUMNS]
        return spreadsheet_row(
            [*span, round(event.played, 1), *texts, round(start.confidence, 3), start.time, *rights]
        )


def _hours_minutes_seconds(seconds: float) -> str:
    """Always with the hours: a spreadsheet takes 3:07 for three hours."""
    minutes, second = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def _name(track: Message) -> str:
    return track_name(track["artist"], track["title"])


def event_line(event: Message, *, live: bool) -> str:
    """Headed by the local time if `live`, and otherwise by the place in the recording."""
    match event["type"]:
        case "started":
            detail = f"{_name(event['track'])}  (at {clock_time(event['offset'])})"
        case "ended":
            detail = f"{_name(event['track'])}  (played {clock_time(event['played'])})"
        case "unrecognised":
            tempo = event["tempo"] and f"{event['tempo']:.0f} BPM"
            nearest = [f"like {_name(each['track'])}" for each in event["similar"][:1]]
            detail = ", ".join(filter(None, [event["genre"], tempo, event["key"], *nearest]))
        case _:  # from a newer daemon
            detail = ""
    local_time = f"{datetime.fromisoformat(event['time']).astimezone():%H:%M:%S}"
    when = local_time if live else clock_time(event["stream_time"])
    return printable(f"{when:>8}  {event['type']:7}  {detail}".rstrip())


def now_line(now: Message) -> str:
    if not now["playing"]:
        reason = "paused" if now["paused"] else now.get("reason", "")  # 0.1.0 gives none
        return _NOTHING_PLAYING.get(reason, "Nothing is playing.")
    track = now["playing"]["track"]
    place = f"{clock_time(now['position'])} of {clock_time(track['duration'])}"
    return printable(f"{_name(track)}  ({place})")


def status_lines(status: Message) -> list[str]:
    source, databases = status["input"], status.get("databases", [status["database"]])
    rows = [
        (
            "Daemon",
            f"{status['name']}, version {status['version']}, up {clock_time(status['uptime'])}",
        ),
        ("Now", now_line(status)),
        ("Recording", status.get("recording") and "a side, for `earmark learn`"),
        ("Input", f"{source['name'] or 'the default microphone'}: {source['state']}"),
        ("Level", source["rms_dbfs"] is not None and _level(source)),
        ("Dropped", source["dropped"] and f"{source['dropped']} s of audio"),
        *[
            ("Database", f"{each['tracks']:,} tracks in {each['folder']} ({each['id'][:12]})")
            for each in databases
        ],
        ("Damaged", ", ".join(path for each in databases for path in each["damaged"])),
        ("Broker", _broker(status["outputs"].get("mqtt"))),
        ("Load", f"{status['load']:.1%} of real time" + ", resting" * status["resting"]),
        *[("Problem", problem) for problem in status["problems"]],
    ]
    return [printable(f"{label:9} {text}") for label, text in rows if text]


def _level(source: Message) -> str:
    return f"{source['rms_dbfs']:.0f} dBFS, with peaks at {source['peak_dbfs']:.0f}"


def _broker(mqtt: Message | None) -> str:
    if not mqtt:
        return "none"
    state = "connected" if mqtt["connected"] else "not connected"
    dropped = f", {mqtt['dropped']:,} dropped" if mqtt["dropped"] else ""
    return f"{mqtt['broker']}: {state}, {mqtt['backlog']:,} events waiting{dropped}"
