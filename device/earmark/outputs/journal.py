"""Takes each finished play to the history and the scrobblers, once, whatever happens meanwhile."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple, Protocol, runtime_checkable

from earmark.control.protocol import Message
from earmark.events import Ended, Event, Started, Track
from earmark.outputs.checkpoint import Checkpoint, CheckpointFile
from earmark.outputs.history.recorder import Recorder
from earmark.outputs.listens import Play
from earmark.outputs.output import Output
from earmark.outputs.timeline import Entry, Stretch, Timeline
from earmark.plays.listener import Listener

_log = logging.getLogger(__name__)
_CHECKPOINT_S = 50.0  # with the delay in hearing, under a minute
_IDLE_CHECKPOINT_S = 600.0  # with no music, all that is at stake is when the device went off
_RETRY_S = 30.0
_DAY_S = 86_400.0
_PATIENCE_S = 10.0


@runtime_checkable
class Scrobbling(Protocol):
    def announce(self, track: Track | None) -> None: ...

    def scrobble(self, track: Track, began: datetime) -> None: ...


class _Batch(NamedTuple):
    entries: Sequence[Entry]
    checkpoint: Checkpoint  # the state of things once they are logged


class Journal(Output):
    """The listening thread keeps the timeline, and a thread of this one's does all the writing."""

    def __init__(
        self,
        history: Recorder | None,
        scrobblers: Sequence[Scrobbling],
        *,
        state_folder: Path | None,
        start: datetime | None = None,
        live: bool = True,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`start` dates a recording. Only a `live` input misses anything by being off."""
        self._crash: str | None = None
        self._history = history
        self._scrobblers = scrobblers
        self._is_dated = start is not None
        self._is_live = live and not start
        # Recordings follow on from each other, and never from what the device itself last heard.
        name = "checkpoint-recording.json" if start else "checkpoint.json"
        self._file = CheckpointFile(state_folder / name) if state_folder else None
        found = self._file.load() if self._file else None
        self._last_heard, self._offset = (found.last_heard, found.offset) if found else (0.0, None)
        self._timeline = Timeline(
            (lambda elapsed_s: start.timestamp() + elapsed_s) if start else (lambda _: clock()),
            last_play=found.last_play if found else None,
            off_since=found.time if found and self._is_live else None,
        )
        self._checkpoint_s = 0.0
        self._followed_at = time.monotonic()
        self._unfinished = self._timeline.unfinished()
        self._work: queue.SimpleQueue[_Batch | threading.Event | None] = queue.SimpleQueue()
        if found and found.unfinished:
            self._work.put(_Batch(found.unfinished, replace(found, is_playing=False, stretches=())))
        self._thread = threading.Thread(target=self._serve, name="Journal", daemon=True)
        self._thread.start()

    def remind(self, listener: Listener) -> None:
        """Tell a new listener of the last run's last play, so that its first may resume that."""
        play, ago_s = self._timeline.last_play, self._timeline.now() - self._last_heard
        if play and ago_s > -min(_CHECKPOINT_S, play.played / 2):  # clocks differ a little
            ended = Ended(play.play, play.time, 0, play.track, play.played, 0, self._offset)
            listener.recall(ended, ago_s=max(0, ago_s))

    def take_input_as_file(self) -> None:
        """A URL shows that it is not live only with its first audio. Nothing was missed before."""
        self._is_live = False
        self._timeline.forget_gaps()

    def follow(
        self,
        listener: Listener,
        events: Sequence[Event] = (),
        *,
        gap: str | None = None,
        stalled: bool = False,
    ) -> None:
        """Take the listener's last step and its events. A `gap` says why it heard nothing.

        Stream time stands still while the input is `stalled`, so that gap is timed by the clock.
        """
        timeline, before = self._timeline, self._followed_at
        self._followed_at = time.monotonic()
        entries = timeline.advance(
            listener.stream_time,
            gap=gap,
            stalled_s=self._followed_at - before if stalled and self._is_live else 0.0,
        )
        for event in events:
            entries += timeline.handle(event)
            self._note(event)
        if listener.hears_music and not gap:
            timeline.hear_music()
        self._unfinished = timeline.unfinished()
        every_s = _CHECKPOINT_S if timeline.hears_music else _IDLE_CHECKPOINT_S
        is_due = timeline.elapsed_s - self._checkpoint_s >= every_s and not self._is_dated
        if entries or is_due or any(isinstance(event, Ended) for event in events):
            self._checkpoint_s = timeline.elapsed_s
            # A recording that is cut short is run again, and needs nothing saved meanwhile.
            checkpoint = self._at_rest() if self._is_dated else self._at_work(listener.in_progress)
            self._work.put(_Batch(entries, checkpoint))

    def commands(self) -> dict[str, Callable[[Message], Message]]:
        if not (history := self._history):
            return {}
        return {
            "history": lambda request: history.entries(request, self._settle()),
            "report": lambda request: history.report(request, self._settle()),
        }

    def health(self) -> dict[str, Any]:
        problems = [each.fault.problem for each in (self._history, self._file) if each]
        problem = next(filter(None, [self._crash, *problems]), None)  # one full disk is one problem
        counts = self._history.counts() if self._history else {}
        return {"ok": not problem, "problem": problem, **counts}

    def close(self) -> None:
        self._work.put(_Batch(self._timeline.unfinished(), self._at_rest()))
        self._work.put(None)
        self._thread.join(_PATIENCE_S)
        if self._history:
            self._history.close()
        if self._file:
            self._file.close()

    def _note(self, event: Event) -> None:
        if isinstance(event, Ended) and not event.replaced_by:
            self._last_heard = self._timeline.date(event.began + event.played)
            self._offset = event.offset
        if isinstance(event, Started | Ended) and not self._is_dated:
            for scrobbler in self._scrobblers:
                scrobbler.announce(event.track if isinstance(event, Started) else None)

    def _at_rest(self) -> Checkpoint:
        timeline = self._timeline
        return Checkpoint(timeline.now(), timeline.last_play, self._last_heard, self._offset)

    def _at_work(self, playing: Ended | None) -> Checkpoint:
        checkpoint = replace(self._at_rest(), stretches=tuple(self._unfinished))
        if not playing:
            return checkpoint
        return replace(
            checkpoint,
            last_play=self._timeline.play(playing),
            last_heard=self._timeline.date(playing.began + playing.played),
            offset=playing.offset,
            is_playing=True,
        )

    def _settle(self) -> list[Stretch]:
        """Wait until all that has ended is in the history, and return what has not ended."""
        unfinished, done = self._unfinished, threading.Event()
        self._work.put(done)
        done.wait(_PATIENCE_S)
        return unfinished

    def _serve(self) -> None:
        try:
            self._run()
        except Exception:
            self._crash = "No play is logged or scrobbled until a restart. See the log."
            _log.exception("This is a fault in Earmark.")

    def _run(self) -> None:
        checkpoint: Checkpoint | None = None
        tried_at = time.monotonic()
        if self._history:
            self._history.write()
        while True:
            # With no news, a failed write is tried again, and old plays are forgotten.
            left_s = tried_at + (_DAY_S if self.health()["ok"] else _RETRY_S) - time.monotonic()
            try:
                work = self._work.get(timeout=max(0, left_s))
            except queue.Empty:
                tried_at = time.monotonic()
                if self._history:
                    self._history.write()
            else:
                if work is None:
                    return
                if isinstance(work, threading.Event):
                    work.set()
                    continue
                self._log(work.entries)
                checkpoint = work.checkpoint
            if self._file and checkpoint:
                self._file.save(checkpoint)

    def _log(self, entries: Sequence[Entry]) -> None:
        history, dated = self._history, self._is_dated
        for play in entries if self._scrobblers else ():
            if not (isinstance(play, Play) and play.completes_listen):
                continue
            # A recording may have been run before, and a power cut can leave a checkpoint stale.
            if not (history and history.has_listen(play, dated=dated)):
                for scrobbler in self._scrobblers:
                    scrobbler.scrobble(play.track, datetime.fromisoformat(play.so_far.time))
        if history and entries:
            history.write(entries, dated=dated)
