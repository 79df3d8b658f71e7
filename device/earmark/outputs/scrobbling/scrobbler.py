"""The output that carries listens to a service, and the HTTP that the services share."""

import http.client
import json
import logging
import re
import threading
import time
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol
from urllib.parse import quote, urlsplit

from earmark import __version__
from earmark.events import Track
from earmark.outputs.backlog import Backlog
from earmark.outputs.output import json_object
from earmark.outputs.queued import QueuedOutput
from earmark.retry import Backoff
from earmark.text import printable

_log = logging.getLogger(__name__)
_BATCH = 50  # Last.fm's limit
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1, 600
_IDLE_S = 60
_TIMEOUT_S = 20
_LONGEST_REPLY = 1 << 20  # Last.fm repeats a batch's tags
_LONGEST_TAG = 250  # three of these fit ListenBrainz's 10,240 bytes, however JSON escapes them
_LONGEST_REASON = 300


@dataclass(frozen=True)
class Reply:
    """An invalid batch has a listen in it that the service will never take."""

    outcome: Literal["accepted", "invalid", "later"]
    problem: str | None = None
    wait_s: float | None = None  # what the rate limit asks for, before any other request
    ignored: tuple[str, ...] = ()  # why, for each listen that it took and threw away
    settled: int = 0  # of a batch that is for later, so many at its head need not be sent again


class Service(Protocol):
    name: str

    def describe(self, track: Track, began: datetime) -> dict[str, Any]:
        """A listen, as it waits in the backlog."""

    def submit(self, listens: list[dict[str, Any]]) -> Reply: ...

    def announce(self, track: Track | None) -> Reply:
        """Say what is playing, or that nothing is."""


def tag(text: str | None) -> str:
    return printable(text or "").strip()[:_LONGEST_TAG]


def mbid(text: str | None) -> str:
    """Empty unless it is a MusicBrainz id: a bad one would cost the whole listen."""
    word = tag(text).lower()
    return word if re.fullmatch(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", word) else ""


def reason(text: object, *secrets: str) -> str:
    """A server's own words, fit to be shown."""
    words = str(text)
    for secret in filter(None, secrets):
        words = words.replace(secret, "...")
    return printable(words)[:_LONGEST_REASON].strip().rstrip(".")


class Response(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: dict[str, Any]  # empty unless it is JSON


class UnreachableError(Exception):
    pass


def post(url: str, body: str, headers: dict[str, str]) -> Response:
    """It follows no redirect, so a secret goes only where the settings say."""
    address = urlsplit(url)
    secure = address.scheme == "https"
    connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
    host, port = address.hostname or "", address.port or connect.default_port
    headers = headers | {"User-Agent": f"Earmark/{__version__}"}
    try:
        with closing(connect(host, port, timeout=_TIMEOUT_S)) as server:
            server.request("POST", quote(address.path or "/", safe="/%"), body.encode(), headers)
            with server.getresponse() as reply:
                return Response(reply.status, reply.msg, json_object(reply.read(_LONGEST_REPLY)))
    except (OSError, http.client.HTTPException) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise UnreachableError(f"{host} ({cause})") from None


class Scrobbler(QueuedOutput):
    """Each has a thread and a backlog of its own, so a service that is down holds up no other."""

    def __init__(self, service: Service, backlog: Path | None, *, limit: int) -> None:
        super().__init__(service.name, Backlog(backlog, limit=limit))
        self._service = service
        self._news = threading.Event()
        self._playing: Track | None = None
        self._announced: Track | None = None
        self._suspects = 0  # listens to send singly, since one of them spoilt a batch
        self._refused = 0
        self._thread.start()

    def announce(self, track: Track | None) -> None:
        self._playing = track if track and _has_names(track) else None
        self._wake()

    def scrobble(self, track: Track, began: datetime) -> None:
        """The listen is on the disk when this returns, if it can be."""
        if _has_names(track):
            self._backlog.put(json.dumps(self._service.describe(track, began)))
            self._backlog.save()
            self._wake()

    def health(self) -> dict[str, Any]:
        return super().health() | {"refused": self._refused}

    def _wake(self) -> None:
        self._news.set()

    def _run(self) -> None:
        backoff = Backoff(first_s=_FIRST_RETRY_S, longest_s=_LONGEST_RETRY_S)
        while True:
            self._news.clear()
            closing = self._closing.is_set()
            try:
                reply = self._send_listens() or self._send_playing(closing)
            except UnreachableError as error:
                reply = Reply("later", f"Cannot reach {self._peer} at {error}.")
            if not reply:
                if closing:
                    return
                self._news.wait(_IDLE_S)  # a backlog that could not be read may have come back
                continue
            if reply.outcome != "later":
                backoff.reset()
                self._fault.clear()
            elif reply.problem:
                self._fault.report(reply.problem)
            if reply.wait_s:
                if not self._sit_out(reply.wait_s):
                    return
            elif reply.outcome == "later":
                if closing:
                    return
                self._closing.wait(backoff.fail())

    def _sit_out(self, wait_s: float) -> bool:
        """Obey the rate limit. False if we close first, with nothing that waiting would save."""
        self._limited_until = time.monotonic() + wait_s
        if not self._closing.wait(wait_s):
            return True
        self._backlog.save()
        if not self._backlog.unsaved:
            return False
        time.sleep(max(0, self._limited_until - time.monotonic()))
        return True

    def _send_listens(self) -> Reply | None:
        batch = self._backlog.oldest(1 if self._suspects else _BATCH)
        if not batch:
            return None
        reply = self._service.submit([json_object(each.payload.encode()) for each in batch])
        if reply.outcome == "invalid" and len(batch) > 1:
            self._suspects = len(batch)
            return reply
        if settled := batch[: reply.settled] if reply.outcome == "later" else batch:
            self._backlog.remove(settled)
            self._suspects = max(0, self._suspects - 1)
        for refusal in [reply.problem] if reply.outcome == "invalid" else reply.ignored:
            self._refused += 1
            _log.warning("%s", refusal)
        return reply

    def _send_playing(self, closing: bool) -> Reply | None:
        """After a fault this is sent even if it is no news, to learn when the fault has passed."""
        playing = None if closing else self._playing
        if playing is self._announced and (closing or not self._fault.problem):
            return None
        reply = self._service.announce(playing)
        if reply.outcome != "later":
            self._announced = playing
        return reply


def _has_names(track: Track) -> bool:
    """No service takes a listen without both."""
    return bool(tag(track.artist) and tag(track.title))
