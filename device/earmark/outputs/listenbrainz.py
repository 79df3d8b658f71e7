"""The output that sends listens to ListenBrainz."""

import http.client
import json
import logging
import math
import threading
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, urlsplit

from earmark import __version__
from earmark.config.settings import ListenBrainzSettings
from earmark.events import Ended, Event, Started, Track, beginning
from earmark.outputs.backlog import Backlog
from earmark.outputs.output import Daemon, json_object
from earmark.outputs.queued import QueuedOutput
from earmark.text import printable

_ALWAYS_ENOUGH_S = 240
_LONGEST_TAG = 250  # three of these fit a listen's 10,240 bytes, however JSON escapes them

_TIMEOUT_S = 20
_LONGEST_WAIT_S = 3600
_LONGEST_REPLY = 4096

BACKLOG_FILE = "listenbrainz-backlog.sqlite"
_log = logging.getLogger(__name__)
_BATCH = 50
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1, 600


def playing_now(track: Track) -> dict[str, Any] | None:
    """None for a track with no artist, which ListenBrainz would refuse."""
    artist, title, album = (
        printable(tag or "").strip()[:_LONGEST_TAG]
        for tag in (track.artist, track.title, track.album)
    )
    if not (artist and title):
        return None
    metadata: dict[str, Any] = {"artist_name": artist, "track_name": title}
    if album:
        metadata["release_name"] = album
    metadata["additional_info"] = {
        "duration_ms": max(1, round(1000 * track.duration)),
        "submission_client": "Earmark",
        "submission_client_version": __version__,
    }
    return {"track_metadata": metadata}


def listen(play: Ended) -> dict[str, Any] | None:
    """None unless half the track, or four minutes of it, was heard."""
    described = playing_now(play.track)
    if not described or play.played < min(play.track.duration / 2, _ALWAYS_ENOUGH_S):
        return None
    return {"listened_at": int(beginning(play).timestamp()), **described}


@dataclass(frozen=True)
class Reply:
    outcome: Literal["accepted", "invalid", "later"]
    problem: str | None = None
    wait_s: float | None = None  # what the rate limit asks for, before any other request


class Api:
    """It follows no redirect, so the token goes only where the settings say."""

    def __init__(self, settings: ListenBrainzSettings) -> None:
        self._url = urlsplit(settings.url)
        self._token = settings.token
        root = quote(self._url.path, safe="/%").rstrip("/").removesuffix("/1")
        self._path = f"{root}/1/submit-listens"

    def submit(self, listen_type: str, listens: list[str]) -> Reply:
        """Send listens that are JSON already."""
        body = f'{{"listen_type": "{listen_type}", "payload": [{", ".join(listens)}]}}'
        headers = {
            "Authorization": f"Token {self._token}",
            "Content-Type": "application/json",
            "User-Agent": f"Earmark/{__version__}",
        }
        secure = self._url.scheme == "https"
        connect = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        port = self._url.port or connect.default_port
        try:
            with closing(connect(self._url.hostname or "", port, timeout=_TIMEOUT_S)) as server:
                server.request("POST", self._path, body.encode(), headers)
                with server.getresponse() as response:
                    return self._understand(response)
        except (OSError, http.client.HTTPException) as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            return Reply("later", f"Cannot reach ListenBrainz at {self._url.hostname} ({cause}).")

    def _understand(self, response: http.client.HTTPResponse) -> Reply:
        status, body = response.status, json_object(response.read(_LONGEST_REPLY))
        limited = status == 429 or response.getheader("X-RateLimit-Remaining") == "0"
        wait_s = _seconds(response.getheader("X-RateLimit-Reset-In")) if limited else None
        # A captive portal also says 200, and a proxy 400: only the API's own JSON settles a listen.
        if status == 200 and body.get("status") == "ok":
            return Reply("accepted", None, wait_s)
        if status == 400 and "error" in body:
            cause = str(body["error"]).replace(self._token, "...")[:200]
            return Reply("invalid", f"ListenBrainz refused a listen: {cause}", wait_s)
        if status == 401:
            return Reply("later", "ListenBrainz refused the token. Copy it again.", wait_s)
        if status == 429:
            return Reply("later", None, wait_s)
        return Reply("later", f"ListenBrainz took no listens (HTTP {status}).", wait_s)


def _seconds(header: str | None) -> float | None:
    try:
        seconds = float(header or "")
    except ValueError:
        return None
    # The header is rounded to whole seconds, so 0 may still be too soon.
    return min(max(seconds, 1), _LONGEST_WAIT_S) if math.isfinite(seconds) else None


class Scrobbler(QueuedOutput):
    def __init__(self, settings: ListenBrainzSettings, *, state_folder: Path | None) -> None:
        path = state_folder / BACKLOG_FILE if state_folder else None
        super().__init__("ListenBrainz", Backlog(path, limit=settings.backlog))
        self._api = Api(settings)
        self._news = threading.Event()
        self._playing: Started | None = None
        self._announced: Started | None = None
        self._suspects = 0  # listens to send singly, since one of them spoilt a batch
        self._refused = 0
        self._thread.start()

    def handle(self, event: Event) -> None:
        if isinstance(event, Started):
            self._playing = event
        elif isinstance(event, Ended):
            if self._playing and self._playing.play == event.play:
                self._playing = None
            if described := listen(event):
                self._backlog.put(json.dumps(described))
        self._wake()

    def health(self) -> dict[str, Any]:
        return super().health() | {"refused": self._refused}

    def _wake(self) -> None:
        self._news.set()

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            self._news.clear()
            closing = self._closing.is_set()
            reply = self._send_listens() or (None if closing else self._announce())
            if not reply:
                if closing:
                    return
                self._news.wait()
                continue
            if reply.outcome != "later":
                retry_s = _FIRST_RETRY_S
                self._fault.clear()
            elif reply.problem:
                self._fault.report(reply.problem)
            if reply.wait_s:
                if not self._sit_out(reply.wait_s):
                    return
            elif reply.outcome == "later":
                if closing:
                    return
                self._closing.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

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
        listen_type = "single" if len(batch) == 1 else "import"
        reply = self._api.submit(listen_type, [message.payload for message in batch])
        if reply.outcome == "invalid" and len(batch) > 1:
            self._suspects = len(batch)
        elif reply.outcome != "later":
            self._backlog.remove(batch)
            self._suspects = max(0, self._suspects - 1)
            if reply.problem:
                self._refused += 1
                _log.warning("%s", printable(reply.problem))
        return reply

    def _announce(self) -> Reply | None:
        """Say what is playing, once: it is worth nothing later."""
        playing = self._playing
        if not playing or playing is self._announced:
            return None
        self._announced = playing
        listen = playing_now(playing.track)
        return self._api.submit("playing_now", [json.dumps(listen)]) if listen else None


def start(daemon: Daemon) -> Scrobbler:
    assert daemon.settings.listenbrainz
    return Scrobbler(daemon.settings.listenbrainz, state_folder=daemon.settings.state_folder)
