"""The whole vocabulary. Stdout, the socket, MQTT and history all carry these objects."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from datetime import UTC, date, datetime, time, timedelta
from typing import Any, ClassVar, Self

from earmark import __version__
from earmark.errors import EarmarkError

_DAYS_AGO = {"today": 0, "yesterday": 1}


@dataclass(frozen=True)
class Track:
    id: str  # survives moving and retagging the file
    title: str
    artist: str | None
    album: str | None
    duration: float
    source: str  # the exported folder's name, and the path below it
    album_artist: str | None = None
    composer: str | None = None
    label: str | None = None
    isrc: str | None = None
    recording_mbid: str | None = None
    release_mbid: str | None = None
    cover: str | None = None  # the id of a picture in the database
    track_number: int | None = None
    disc_number: int | None = None
    year: int | None = None

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """An older record lacks a field and gets its default. A newer one has more, and opens."""
        return cls(**{name: value for name, value in stored.items() if name in TRACK_FIELDS})

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


TRACK_FIELDS: dict[str, Any] = {field.name: field.type for field in fields(Track)}


@dataclass(frozen=True)
class Match:
    track: Track
    offset: float  # the place in the track at the clip's start; negative if the clip began first
    speed: float
    confidence: float
    pitch: float = 0.0  # in semitones above the track's own

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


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
    pitch: float = 0.0
    resumes: str | None = None  # an earlier play that this one goes on with
    replaces: str | None = None  # an earlier play that named the wrong track


@dataclass(frozen=True)
class Ended(Event):
    type = "ended"

    play: str
    time: str
    stream_time: float
    track: Track
    played: float  # from `began` until the track was last heard
    began: float
    offset: float | None = None  # the place in the track at which it was last heard
    replaced_by: str | None = None  # the play that follows at once, if this one was a mistake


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


@dataclass(frozen=True, kw_only=True)
class DeviceStatus:
    """What a device says of itself. It holds only what changes seldom; each change is published."""

    database: str  # its id
    tracks: int
    paused: bool = False
    microphone: str = "ok"  # or one word for what is wrong
    problems: tuple[str, ...] = ()  # a sentence each
    recording: bool = False  # a side, for `earmark learn`

    def to_json(self) -> dict[str, Any]:
        return {"version": __version__, "ok": not self.problems, **asdict(self)}


@dataclass(frozen=True)
class InputLevel:
    """Published only when asked for, as a field test does."""

    level_db: float  # the RMS of about the last second, relative to full scale
    clipping: bool


def utc_now() -> str:
    """The wall clock, as an event's `time` spells it."""
    return datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def spell_time(moment: datetime) -> str:
    """As an event's `time` spells it. Such texts sort in order of time."""
    return moment.astimezone(UTC).isoformat(timespec="seconds").replace("+00:00", "Z")


def parse_time(text: str, *, name: str, days_on: int = 0) -> datetime:
    """A bare day means the local midnight `days_on` later. A time with no zone is local too."""
    try:
        word = text.strip()
        if day := _parse_day(word):
            return datetime.combine(day + timedelta(days_on), time()).astimezone(UTC)
        return datetime.fromisoformat(word).astimezone(UTC)
    except (AttributeError, ValueError, OverflowError, OSError):
        raise EarmarkError(
            f"{name} must be today, yesterday, a day such as 2026-01-31, or a time such as "
            f"2026-01-31T20:15, not {str(text)[:40]!r}."
        ) from None


def _parse_day(word: str) -> date | None:
    if word.lower() in _DAYS_AGO:
        return date.today() - timedelta(_DAYS_AGO[word.lower()])
    try:
        return date.fromisoformat(word)
    except ValueError:
        return None
