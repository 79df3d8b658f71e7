"""Answers "what is playing?" and "why is it not recognising?", from any thread."""

import os
import time
from dataclasses import asdict

from earmark import __version__
from earmark.config.settings import Settings
from earmark.control.protocol import Message
from earmark.daemon.loop import ListeningLoop
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.reloader import Reloader, WatchedFolder
from earmark.events import DeviceStatus, InputLevel
from earmark.inputs.input import InputHealth
from earmark.text import track_name

_DAMAGED = "The database is damaged, so some tracks go unrecognised. Run `earmark db verify`."
_NO_DATABASE = (
    "There is no database at {}, and nothing has been learned. "
    "Make one with `export-db`, or play a record to `earmark learn`."
)
_STUCK = "The listening loop is stuck, so nothing is heard. Restart the daemon."
_STUCK_AFTER_S = 10


class Status:
    def __init__(
        self, settings: Settings, loop: ListeningLoop, reloader: Reloader, switch: PauseSwitch
    ) -> None:
        self._settings = settings
        self._loop = loop
        self._reloader = reloader
        self._switch = switch
        self._began = time.monotonic()

    def now(self) -> Message:
        listener = self._loop.listener
        now: Message = {"playing": None, "position": None, "paused": self._loop.paused}
        now["recording"] = self._is_recording()
        if not (play := listener.playing):
            return now | {"reason": self._why_nothing_plays()}
        position = round(listener.position or 0.0, 1)
        playing = self._loop.dated(play).to_json()
        return now | {"playing": playing, "position": position, "reason": None}

    def full(self) -> Message:
        loop, folders = self._loop, self._reloader.folders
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
            "database": _database_to_json(folders[0]),
            "databases": [_database_to_json(each) for each in folders if each.database is not None],
            "outputs": outputs,
        }

    def brief(self) -> DeviceStatus:
        """Only what changes seldom."""
        databases, health = self._loop.databases, self._loop.source.health()
        others = [output for name, output in self._loop.outputs.items() if name != "mqtt"]
        problems = self._problems(health) + [output.health()["problem"] for output in others]
        return DeviceStatus(
            database=databases.id,
            tracks=len(databases),
            paused=self._loop.paused,
            microphone=health.state,
            problems=tuple(filter(None, problems)),
            recording=self._is_recording(),
        )

    def level(self) -> InputLevel | None:
        level = self._loop.source.health().level
        return InputLevel(level.rms_dbfs, clipping=level.peak_dbfs >= 0) if level else None

    def summary(self) -> str:
        if self._loop.paused:
            return "Paused"
        if self._is_recording():
            return "Recording a side, to learn it"
        if play := self._loop.listener.playing:
            return f"Playing {track_name(play.track.artist, play.track.title)}"
        return next(iter(self._problems(self._loop.source.health())), "Listening")

    def unsearchable(self) -> list[str]:
        """A sentence for each database that is of no use, or one if there is none at all."""
        databases = self._loop.databases
        if databases.parts or self._reloader.problems:
            return databases.mismatches
        return [_NO_DATABASE.format(self._settings.database)]

    def _is_recording(self) -> bool:
        return bool(self._loop.learning and self._loop.learning.is_recording)

    def _problems(self, health: InputHealth) -> list[str]:
        damage = [f"{_DAMAGED} For one, {first}" for first in self._loop.databases.damage[:1]]
        problems = [health.problem, *damage, *self.unsearchable(), *self._reloader.problems]
        return list(filter(None, [*problems, self._switch.problem]))

    def _why_nothing_plays(self) -> str:
        loop = self._loop
        if loop.paused:
            return "paused"
        if loop.source.health().state in ("opening", "absent", "stalled"):
            return "no_input"
        if not len(loop.databases):
            return "no_database"
        return "silence" if loop.listener.resting else "unknown"


def _database_to_json(folder: WatchedFolder) -> Message:
    database = folder.database
    return {
        "folder": str(folder.path.absolute()),
        "id": None if database is None else database.id,
        "tracks": len(database or ()),
        "damaged": [] if database is None else database.damaged,
    }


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
