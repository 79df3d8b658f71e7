"""What a power cut would lose, and the last play, which the next run may resume."""

import contextlib
import json
import logging
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from earmark.disk import locked, replace_file
from earmark.errors import EarmarkError
from earmark.outputs.listens import Play
from earmark.outputs.output import FaultState
from earmark.outputs.timeline import Entry, Stretch

_log = logging.getLogger(__name__)
_VERSION = 1


@dataclass(frozen=True)
class Checkpoint:
    time: float  # since 1970, as is `last_heard`
    last_play: Play | None
    last_heard: float
    offset: float | None  # the place in its track at which `last_play` was last heard
    is_playing: bool = False  # so `last_play` is neither logged nor scrobbled yet
    stretches: tuple[Stretch, ...] = ()  # likewise

    @property
    def unfinished(self) -> list[Entry]:
        return [*self.stretches, *([self.last_play] if self.last_play and self.is_playing else [])]

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        if stored["version"] != _VERSION:
            raise ValueError("it is from a later Earmark")
        return cls(
            float(stored["time"]),
            stored["last_play"] and Play.from_json(stored["last_play"]),
            float(stored["last_heard"]),
            stored["offset"],
            stored["is_playing"],
            tuple(Stretch(**each) for each in stored["stretches"]),
        )


class CheckpointFile:
    """It belongs to one run at a time. Another must not take a play in progress for a lost one."""

    def __init__(self, path: Path) -> None:
        self.fault = FaultState("The play in progress can be saved again.")
        self._path = path
        self._lock = contextlib.ExitStack()
        self._is_ours = False

    def load(self) -> Checkpoint | None:
        try:
            if self._claim():
                return Checkpoint.from_json(json.loads(self._path.read_bytes()))
        except OSError:  # there is none yet, or else saving will say what is wrong
            pass
        except (ValueError, LookupError, TypeError):
            _log.warning("%s is damaged, so the last play before this run may be lost.", self._path)
        return None

    def save(self, checkpoint: Checkpoint) -> None:
        stored = {"version": _VERSION, **asdict(checkpoint)}
        try:
            if self._claim():
                replace_file(self._path, json.dumps(stored).encode())
            self.fault.clear()
        except OSError as error:
            self.fault.report(f"Cannot write {self._path} ({error.strerror}).")
            with contextlib.suppress(OSError):  # a stale one would have its play scrobbled again
                self._path.unlink()

    def close(self) -> None:
        self._lock.close()

    def _claim(self) -> bool:
        if not self._is_ours:
            with contextlib.suppress(EarmarkError):
                self._lock.enter_context(locked(self._path.with_suffix(".lock"), if_taken=""))
                self._is_ours = True
        return self._is_ours
