"""Prints events: as lines to read, as JSON lines, or as a track list in CSV."""

import json
import select
import sys
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any

from earmark.daemon.wording import event_line
from earmark.events import Ended, Event, Started
from earmark.text import spreadsheet_row

Format = Callable[[Event], str | None]

CSV_HEADER = "start,end,played,title,artist,album,source,id,confidence,time"
_MOST_UNPRINTED = 256


class Printer:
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
    """Formats one CSV row for each play, when it has ended."""

    def __init__(self) -> None:
        self._starts: dict[str, Started] = {}

    def __call__(self, event: Event) -> str | None:
        if isinstance(event, Started):
            self._starts[event.play] = event
        if not isinstance(event, Ended):
            return None
        start, track = self._starts.pop(event.play), event.track
        span = [_hours_minutes_seconds(event.began + seconds) for seconds in (0, event.played)]
        texts = [track.title, track.artist, track.album, track.source, track.id]
        return spreadsheet_row(
            [*span, round(event.played, 1), *texts, round(start.confidence, 3), start.time]
        )


def _hours_minutes_seconds(seconds: float) -> str:
    """Always with the hours: a spreadsheet takes 3:07 for three hours."""
    minutes, second = divmod(max(0, round(seconds)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"
