"""What the listening loop asks of a microphone, a file, a pipe or a stream."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np

from earmark.inputs.level_meter import Level
from earmark.units import Samples

Kind = Literal["microphone", "file", "pipe", "stream"]
State = Literal["ok", "opening", "paused", "absent", "stalled", "silent", "clipping"]

SILENT = "The input is digital silence: it is muted, or nothing is connected to it."
CLIPPING = "The input is clipping. Lower its gain in alsamixer, or move it from the loudspeaker."


class Chunk(NamedTuple):
    samples: Samples = np.empty(0, np.float32)
    missed_s: float = 0.0  # time that went unheard just before the samples


@dataclass(frozen=True, kw_only=True)
class InputHealth:
    kind: Kind
    name: str | None
    state: State
    problem: str | None = None
    level: Level | None = None
    dropped_s: float = 0.0
    reopened: int = 0


class Input(Protocol):
    def read(self, timeout_s: float) -> Chunk | None:
        """What has come by then, which may be nothing. None is the end of the audio."""

    def set_paused(self, paused: bool) -> None: ...

    def health(self) -> InputHealth:
        """Any thread may ask."""

    def close(self) -> None: ...


def judge(level: Level | None) -> tuple[State, str | None]:
    """The state of an open input, and its problem."""
    if not level:
        return "opening", None
    if level.silent:
        return "silent", SILENT
    return ("clipping", CLIPPING) if level.clipping else ("ok", None)
