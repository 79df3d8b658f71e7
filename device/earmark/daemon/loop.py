"""Carries audio from an input to the listener, and its events to the outputs."""

import contextlib
import math
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from earmark.config.settings import Settings
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.events import Event
from earmark.inputs.input import Input
from earmark.outputs.output import Output
from earmark.plays.listener import Listener
from earmark.units import RATE_HZ, Samples

_PATIENCE_S = 20.0

Result = TypeVar("Result")

_LOAD_MEMORY_S = 30.0


class TaskQueue:
    """How other threads have something done on the listening thread."""

    def __init__(self) -> None:
        self._tasks: SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = SimpleQueue()
        self._closed = False

    def post(self, task: Callable[[], Result]) -> Future[Result]:
        """Queue `task`, without waiting for it."""
        future: Future[Result] = Future()
        self._tasks.put((task, future))
        if self._closed:
            self.close()
        return future

    def call(self, task: Callable[[], Result]) -> Result:
        """Wait for `task`. If this raises for want of time, the task will never be run."""
        future = self.post(task)
        try:
            return future.result(_PATIENCE_S)
        except TimeoutError:
            if future.cancel():
                raise EarmarkError("the listening loop is busy or stuck; try again.") from None
            return future.result()

    def run_waiting(self) -> bool:
        """Run the tasks that are waiting now, and say whether there were any."""
        count = self._tasks.qsize()
        for _ in range(count):
            task, future = self._tasks.get()
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task())
                except EarmarkError as error:
                    future.set_exception(error)
        return count > 0

    def close(self) -> None:
        """Refuse every task that has not been run, now and later."""
        self._closed = True
        with contextlib.suppress(Empty):
            while True:
                _, future = self._tasks.get_nowait()
                if future.set_running_or_notify_cancel():
                    future.set_exception(EarmarkError("the daemon is stopping."))


class ListeningLoop:
    """Only the listening thread may call these methods. Any thread may read the attributes."""

    def __init__(self, source: Input, database: Database, settings: Settings) -> None:
        self.source = source
        self.database = database
        self.listener = Listener(database, sensitivity=settings.sensitivity)
        self.outputs: dict[str, Output] = {}
        self.paused = False
        self.load = 0.0  # seconds of work for each second of audio, of late
        self.stepped_at = time.monotonic()
        self._busy_s = self._heard_s = 0.0
        self._watcher = None
        if settings.unrecognised:
            from earmark.describe.unrecognised import UnrecognisedWatcher

            self._watcher = UnrecognisedWatcher(database)

    def step(self, timeout_s: float) -> bool:
        """Hear what has come by then, and say whether more may follow."""
        if (chunk := self.source.read(timeout_s)) is None:
            return False
        if chunk.missed_s:
            self._announce(self.listener.skip(chunk.missed_s))
        if len(chunk.samples):
            began = time.perf_counter()
            self._hear(chunk.samples)
            self._update_load(time.perf_counter() - began, len(chunk.samples) / RATE_HZ)
        self.stepped_at = time.monotonic()
        return True

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused:
            self.paused = paused
            self.source.set_paused(paused)
            if paused:
                self.end_play()

    def swap(self, database: Database) -> Database:
        """Go on with another database, and return the one that is no longer in use."""
        self.listener.swap(database)
        if self._watcher:
            self._watcher.swap(database)
        old, self.database = self.database, database
        return old

    def end_play(self) -> None:
        self._announce(self.listener.finish())

    def _hear(self, samples: Samples) -> None:
        self._announce(self.listener.push(samples))
        if self._watcher:
            time_s, playing = self.listener.stream_time, self.listener.playing is not None
            self._announce(self._watcher.push(samples, stream_time=time_s, playing=playing))

    def _announce(self, events: Iterable[Event]) -> None:
        for event in events:
            for output in self.outputs.values():
                output.handle(event)

    def _update_load(self, busy_s: float, heard_s: float) -> None:
        kept = math.exp(-heard_s / _LOAD_MEMORY_S)
        self._busy_s = kept * self._busy_s + busy_s
        self._heard_s = kept * self._heard_s + heard_s
        self.load = self._busy_s / max(self._heard_s, 1.0)  # the first chunk pays for warming up
