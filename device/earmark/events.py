"""The whole vocabulary. Stdout, the socket, MQTT and history all carry these objects."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar


@dataclass(frozen=True)
class Track:
    id: str  # survives moving and retagging the file
    title: str
    artist: str | None
    album: str | None
    duration: float
    source: str  # the exported folder's name, and the path below it


@dataclass(frozen=True)
class Match:
    track: Track
    offset: float  # the place in the track at the clip's start; negative if the clip began first
    speed: float
    confidence: float


@dataclass(frozen=True)
class Event:
    type: ClassVar[str]

    def to_json(self) -> dict[str, Any]:
        return {"type": self.type, **asdict(self)}


@dataclass(frozen=True)
class Started(Event):
    type = "started"

    play: str  # shared with this play's `ended`
    time: str
    stream_time: float  # how much audio had been consumed when this was decided
    track: Track
    offset: float  # the place in the track at `stream_time`
    speed: float
    confidence: float
    began: float  # the stream time at which the track was first heard


@dataclass(frozen=True)
class Ended(Event):
    type = "ended"

    play: str
    time: str
    stream_time: float
    track: Track
    played: float  # from `began` until the track was last heard
    began: float


@dataclass(frozen=True)
class Neighbour:
    track: Track
    distance: float  # in timbre: 0 is the same sound, and about 1 an ordinary neighbour


@dataclass(frozen=True)
class Unrecognised(Event):
    """Music that has matched nothing for a while."""

    type = "unrecognised"

    time: str
    stream_time: float
    tempo: float | None  # beats a minute
    key: str | None  # such as "A minor"
    genre: str | None
    similar: tuple[Neighbour, ...]  # the library's nearest tracks, nearest first


def utc_now() -> str:
    """The wall clock, as an event's `time` spells it."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
