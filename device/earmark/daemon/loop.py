"""Carries audio from an input to the listener, and its events to the outputs."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import TypeVar

from earmark.config.settings import Settings
from earmark.daemon.learning import Learning
from earmark.events import Ended, Event, Started, Unrecognised, spell_time
from earmark.inputs.input import Input
from earmark.outputs.journal import Journal
from earmark.outputs.output import Output
from earmark.plays.listener import Listener
from earmark.search.databases import Databases
from earmark.units import RATE_HZ, Samples

_LOAD_MEMORY_S = 30.0

AnyEvent = TypeVar("AnyEvent", bound=Event)


class ListeningLoop:
    """Only the listening thread may call these methods. Any thread may read the attributes."""

    def __init__(
        self, source: Input, databases: Databases, settings: Settings, start: datetime | None = None
    ) -> None:
        self.source = source
        self.databases = databases
        self.start = start  # of the input's first sample, if it is a recording that has a date
        self.listener = Listener(databases.library, sensitivity=settings.sensitivity)
        self.outputs: dict[str, Output] = {}
        self.journal: Journal | None = None
        self.learning: Learning | None = None
        self.paused = False
        self.load = 0.0  # seconds of work for each second of audio, of late
        self.stepped_at = time.monotonic()
        self._busy_s = self._heard_s = 0.0
        self._is_station = settings.input is not None  # whatever its server's headers suggest
        self._watcher = None
        if settings.unrecognised:
            from earmark.describe.unrecognised import UnrecognisedWatcher

            self._watcher = UnrecognisedWatcher(next(iter(databases.parts), None))

    def step(self, timeout_s: float) -> bool:
        """Hear what has come by then, and say whether more may follow."""
        if (chunk := self.source.read(timeout_s)) is None:
            return False
        if self.learning and not self.paused and (chunk.missed_s or len(chunk.samples)):
            self.learning.hear(chunk.samples, chunk.missed_s)
        if chunk.missed_s:
            self._announce(self.listener.skip(chunk.missed_s), gap=self._gap() or "overloaded")
        elif not len(chunk.samples) and self.journal and (gap := self._gap()):
            self.journal.follow(self.listener, gap=gap, stalled=True)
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

    def swap(self, databases: Databases) -> None:
        self.listener.swap(databases.library)
        if self._watcher:
            self._watcher.swap(next(iter(databases.parts), None))
        self.databases = databases

    def dated(self, event: AnyEvent) -> AnyEvent:
        """The event, with the time at which it happened in a recording that has a date."""
        if not self.start or not isinstance(event, Started | Ended | Unrecognised):
            return event
        moment = self.start + timedelta(seconds=round(event.stream_time))
        return replace(event, time=spell_time(moment))

    def end_play(self) -> None:
        self._announce(self.listener.finish())

    def _hear(self, samples: Samples) -> None:
        may_be_file = not (self.listener.stream_time or self._is_station)
        if self.journal and may_be_file and self.source.health().kind == "file":
            self.journal.take_input_as_file()
        self._announce(self.listener.push(samples))
        if self._watcher:
            time_s, playing = self.listener.stream_time, self.listener.playing is not None
            self._announce(self._watcher.push(samples, stream_time=time_s, playing=playing))

    def _gap(self) -> str | None:
        """Why the input gives no audio, if it is at fault or paused."""
        health = self.source.health()
        if health.state in ("paused", "opening"):
            return health.state
        if health.state in ("ok", "silent", "clipping"):
            return None
        return "no microphone" if health.kind == "microphone" else "no stream"

    def _announce(self, events: Sequence[Event], *, gap: str | None = None) -> None:
        if self.journal:  # first, so that whoever is told of an event finds it in the history
            self.journal.follow(self.listener, events, gap=gap)
        for event in map(self.dated, events):
            for output in self.outputs.values():
                output.handle(event)

    def _update_load(self, busy_s: float, heard_s: float) -> None:
        kept = math.exp(-heard_s / _LOAD_MEMORY_S)
        self._busy_s = kept * self._busy_s + busy_s
        self._heard_s = kept * self._heard_s + heard_s
        self.load = self._busy_s / max(self._heard_s, 1.0)  # the first chunk pays for warming up
