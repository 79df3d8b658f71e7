"""What a field test finds out. Levels are in dB relative to full scale."""

from dataclasses import dataclass, field
from typing import Literal

from earmark.events import Track
from earmark.text import track_name

# `ignored` is the right outcome for music that is not in the database.
Outcome = Literal["recognised", "missed", "wrong", "ignored"]


@dataclass(frozen=True)
class Levels:
    music_db: float  # the input while the excerpt played, noise included
    noise_db: float  # the input just before and after
    snr_db: float
    clipping: bool


@dataclass(frozen=True)
class Trial:
    label: str  # what was played, in words
    track: Track | None  # None for music that is not in the database
    offset: float
    volume_db: float
    outcome: Outcome
    seconds: float | None  # from the first note to the right announcement
    mistaken_for: list[Track]
    levels: Levels | None  # None if the device did not say


@dataclass(frozen=True)
class Band:
    """A third of an octave."""

    centre_hz: int
    noise_db: float
    response_db: float | None  # relative to the median band; None if lost in the noise


@dataclass(frozen=True)
class Room:
    noise_db: float
    bands: list[Band]


@dataclass
class Results:
    time: str
    listener: str  # who listened, in words
    simulated: bool
    database: str
    device_database: str | None
    seed: int
    excerpt_seconds: float
    planned: int
    stopped: str | None = None  # why it ended early
    room: Room | None = None
    trials: list[Trial] = field(default_factory=list)


def track_label(track: Track) -> str:
    return track_name(track.artist, track.title)
