"""The output that sends listens to ListenBrainz."""

import json
import logging
import threading
import time
from pathlib import Path
from typing import Any

from earmark.events import Ended, Event, Started
from earmark.outputs.backlog import Backlog
from earmark.outputs.courier import Courier
from earmark.outputs.listenbrainz import listens
from earmark.outputs.listenbrainz.api import Api, Reply
from earmark.outputs.settings import ListenBrainzSettings
from earmark.text import printable

BACKLOG_FILE = "listenbrainz-backlog.sqlite"
_log = logging.getLogger(__name__)
_BATCH = 50
_FIRST_RETRY_S, _LONGEST_RETRY_S = 1, 600


class Scrobbler(Courier):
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
            if listen := listens.listen(event):
                self._backlog.put(json.dumps(listen))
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
                self._trouble.clear()
            elif reply.problem:
                self._trouble.report(reply.problem)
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
        listen = listens.playing_now(playing.track)
        return self._api.submit("playing_now", [json.dumps(listen)]) if listen else None
