"""The output that writes each finished play to the history."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from earmark import paths
from earmark.config.settings import HISTORY_FILE, HistorySettings
from earmark.errors import EarmarkError
from earmark.events import Ended, Event, Started, beginning, spell_time
from earmark.outputs.history.log import Play, PlayLog, Query
from earmark.outputs.output import Daemon, FaultState, Output
from earmark.outputs.store import DamagedError

_log = logging.getLogger(__name__)
_MOST_UNWRITTEN = 2000  # plays held in memory while the disk is full
_RETRY_S = 60
_DAY_S = 86_400
_PATIENCE_S = 10


class HistoryRecorder(Output):
    """Writes once for each play, as it ends."""

    def __init__(
        self, settings: HistorySettings, path: Path, *, clock: Callable[[], float] = time.time
    ) -> None:
        self._plays = PlayLog(path)
        self._disk = threading.Lock()  # or a reader could set aside a file that is being written
        self._keep_s = settings.keep_days * _DAY_S
        self._clock = clock
        self._clock_at_start = clock() - time.monotonic()
        self._fault = FaultState("The history can be written again.")
        self._started: Started | None = None
        self._queue: queue.SimpleQueue[Play | None] = queue.SimpleQueue()  # None closes
        self._unwritten: list[Play] = []
        self._dropped = 0
        self._thread = threading.Thread(target=self._run, name="HistoryRecorder", daemon=True)
        self._thread.start()

    def handle(self, event: Event) -> None:
        if isinstance(event, Started):
            self._started = event
        elif isinstance(event, Ended):
            started = self._started
            confidence = started.confidence if started and started.play == event.play else None
            began = spell_time(beginning(event))
            self._queue.put(Play(event.play, began, event.played, confidence, event.track))

    def answer(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """The reply to the socket's `history` command. This reads the disk."""
        with self._disk:
            try:
                return self._plays.page(Query.parse(request))
            except DamagedError as error:  # a write touches too few pages to find all damage
                kept = self._plays.set_aside()
                raise EarmarkError(f"{error} It is now {kept}, and a new one is begun.") from None

    def commands(self) -> dict[str, Callable[[dict[str, Any]], dict[str, Any]]]:
        return {"history": self.answer}

    def health(self) -> dict[str, Any]:
        return {
            "ok": not self._fault.problem,
            "problem": self._fault.problem,
            "backlog": len(self._unwritten),
            "dropped": self._dropped,
        }

    def close(self) -> None:
        self._queue.put(None)
        self._thread.join(_PATIENCE_S)
        if self._unwritten:
            _log.warning("%d plays could not be written to the history.", len(self._unwritten))

    def _run(self) -> None:
        self._write()
        closing = False
        while not closing:
            try:
                arrived = [self._queue.get(timeout=_RETRY_S if self._fault.problem else _DAY_S)]
            except queue.Empty:
                arrived = []
            arrived += [self._queue.get() for _ in range(self._queue.qsize())]
            closing = None in arrived
            self._unwritten += filter(None, arrived)
            self._write()

    def _write(self) -> None:
        """With nothing to add or forget, this only checks the file."""
        try:
            with self._disk:
                try:
                    self._plays.append(self._unwritten, forget_before=self._cutoff())
                except DamagedError:  # it has been set aside
                    self._plays.append(self._unwritten)
        except EarmarkError as error:
            self._fault.report(error)
            self._dropped += len(self._unwritten[:-_MOST_UNWRITTEN])
            del self._unwritten[:-_MOST_UNWRITTEN]
        else:
            self._unwritten.clear()
            self._fault.clear()

    def _cutoff(self) -> str | None:
        # A clock that leaps forward must not take the whole history with it.
        now = min(self._clock(), self._clock_at_start + time.monotonic())
        if not 0 < self._keep_s < now:
            return None
        return spell_time(datetime.fromtimestamp(now - self._keep_s, UTC))


def start(daemon: Daemon) -> HistoryRecorder:
    settings = daemon.settings
    assert settings.history
    folder = settings.state_folder or paths.default_state_folder()
    return HistoryRecorder(settings.history, folder / HISTORY_FILE)
