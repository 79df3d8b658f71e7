"""What a listen is: the one rule that the history, the report and every scrobbler count by.

A play is one unbroken hearing of a track. Plays that resume each other add up, and are a listen
once half of the track has been heard, or four minutes of it. That is the scrobblers' own rule.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from earmark.events import Track

_ALWAYS_ENOUGH_S = 240

IS_LISTEN_SQL = f"played >= min(duration / 2, {_ALWAYS_ENOUGH_S})"


def is_listen(played_s: float, track: Track) -> bool:
    return played_s >= min(track.duration / 2, _ALWAYS_ENOUGH_S)


@dataclass(frozen=True)
class Resumption:
    """What came before a play that goes on with another."""

    play: str  # the one just before
    time: str  # when the first of them began
    played: float  # by all of them


@dataclass(frozen=True)
class Play:
    play: str
    time: str  # when it began
    played: float
    confidence: float | None
    track: Track
    resumes: Resumption | None = None

    @property
    def so_far(self) -> Resumption:
        """What a play that resumed this one would go on from."""
        if not self.resumes:
            return Resumption(self.play, self.time, self.played)
        return Resumption(self.play, self.resumes.time, self.resumes.played + self.played)

    @property
    def completes_listen(self) -> bool:
        """True of one play in each listen: the one that took it over the line."""
        was_listen = self.resumes is not None and is_listen(self.resumes.played, self.track)
        return is_listen(self.so_far.played, self.track) and not was_listen

    @property
    def counted_s(self) -> float:
        """What it adds to its listen's time. Earlier plays that fell short now count with it."""
        if self.completes_listen:
            return self.so_far.played
        return self.played if is_listen(self.so_far.played, self.track) else 0.0

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """From `dataclasses.asdict`."""
        resumes = stored["resumes"] and Resumption(**stored["resumes"])
        return cls(**{**stored, "track": Track.from_json(stored["track"]), "resumes": resumes})
