"""Carries audio from a feed to the listener, and its events to the outputs."""

import math
import time
from collections.abc import Iterable

from earmark.daemon.config.settings import Settings
from earmark.daemon.feed import Feed
from earmark.database.reader import Database
from earmark.events import Event
from earmark.outputs.output import Output
from earmark.plays.listener import Listener
from earmark.units import RATE_HZ, Samples

_LOAD_MEMORY_S = 30.0


class Hearing:
    """Only the listening thread may call these methods. Any thread may read the attributes."""

    def __init__(self, feed: Feed, database: Database, settings: Settings) -> None:
        self.feed = feed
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
        if (portion := self.feed.read(timeout_s)) is None:
            return False
        if portion.missed_s:
            self._announce(self.listener.skip(portion.missed_s))
        if len(portion.samples):
            began = time.perf_counter()
            self._hear(portion.samples)
            self._update_load(time.perf_counter() - began, len(portion.samples) / RATE_HZ)
        self.stepped_at = time.monotonic()
        return True

    def set_paused(self, paused: bool) -> None:
        if paused != self.paused:
            self.paused = paused
            self.feed.set_paused(paused)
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
        self.load = self._busy_s / max(self._heard_s, 1.0)  # the first portion pays for warming up
