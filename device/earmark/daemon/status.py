"""Answers "what is playing?" and "why is it not recognising?", from any thread."""

import os
import time
from dataclasses import asdict

from earmark import __version__
from earmark.config.settings import Settings
from earmark.control.protocol import Message
from earmark.daemon.loop import ListeningLoop
from earmark.daemon.reloader import Reloader
from earmark.events import DeviceStatus, InputLevel
from earmark.inputs.input import InputHealth
from earmark.text import track_name

_DAMAGED = "The database is damaged, so some tracks go unrecognised. Run `earmark db verify`."
_STUCK = "The listening loop is stuck, so nothing is heard. Restart the daemon."
_STUCK_AFTER_S = 10


class Status:
    def __init__(self, settings: Settings, loop: ListeningLoop, reloader: Reloader) -> None:
        self._settings = settings
        self._loop = loop
        self._reloader = reloader
        self._began = time.monotonic()

    def now(self) -> Message:
        listener = self._loop.listener
        now: Message = {"playing": None, "position": None, "paused": self._loop.paused}
        if play := listener.playing:
            position = play.offset + (listener.stream_time - play.stream_time) * play.speed
            now |= {"playing": play.to_json(), "position": round(position, 1)}
        return now

    def full(self) -> Message:
        loop, database = self._loop, self._loop.database
        health = loop.source.health()
        outputs = {name: output.health() for name, output in loop.outputs.items()}
        problems = self._problems(health) + [o["problem"] for o in outputs.values() if o["problem"]]
        if time.monotonic() - loop.stepped_at > _STUCK_AFTER_S:
            problems.insert(0, _STUCK)
        return {
            "version": __version__,
            "name": self._settings.name,
            "pid": os.getpid(),
            "uptime": round(time.monotonic() - self._began, 1),
            "ok": not problems,
            "problems": problems,
            **self.now(),
            "stream_time": round(loop.listener.stream_time, 1),
            "resting": loop.listener.resting,
            "sensitivity": self._settings.sensitivity,
            "load": round(loop.load, 4),
            "level": asdict(level) if (level := self.level()) else None,
            "input": _input_to_json(health),
            "database": {
                "folder": str(self._settings.database.absolute()),
                "id": database.id,
                "tracks": len(database),
                "damaged": sorted(database.damaged),
            },
            "outputs": outputs,
        }

    def brief(self) -> DeviceStatus:
        """Only what changes seldom."""
        database, health = self._loop.database, self._loop.source.health()
        others = [output for name, output in self._loop.outputs.items() if name != "mqtt"]
        problems = self._problems(health) + [output.health()["problem"] for output in others]
        return DeviceStatus(
            database=database.id,
            tracks=len(database),
            paused=self._loop.paused,
            microphone=health.state,
            problems=tuple(filter(None, problems)),
        )

    def level(self) -> InputLevel | None:
        level = self._loop.source.health().level
        return InputLevel(level.rms_dbfs, clipping=level.peak_dbfs >= 0) if level else None

    def summary(self) -> str:
        if self._loop.paused:
            return "Paused"
        if play := self._loop.listener.playing:
            return f"Playing {track_name(play.track.artist, play.track.title)}"
        return next(iter(self._problems(self._loop.source.health())), "Listening")

    def _problems(self, health: InputHealth) -> list[str]:
        damaged = _DAMAGED if self._loop.database.damaged else None
        return [problem for problem in (health.problem, damaged, self._reloader.problem) if problem]


def _input_to_json(health: InputHealth) -> Message:
    level = health.level
    return {
        "kind": health.kind,
        "name": health.name,
        "state": health.state,
        "problem": health.problem,
        "rms_dbfs": level.rms_dbfs if level else None,
        "peak_dbfs": level.peak_dbfs if level else None,
        "clipped": level.clipped if level else None,
        "dropped": round(health.dropped_s, 1),
        "reopened": health.reopened,
    }
