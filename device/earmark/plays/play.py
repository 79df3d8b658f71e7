"""One play, as a listener would count it."""

import os
from dataclasses import dataclass

from earmark.events import Ended, Started, Track
from earmark.plays.follower import Follower
from earmark.plays.sighting import Sighting

PATIENCE_S = 11.2  # outlasts a gap of 8 s and the finding again, yet ends a play within 12 s

_START_S = 10
_MOST = 0.5
_NEARLY_ALL = 0.9


@dataclass
class Play:
    started: Started
    follower: Follower

    @classmethod
    def begin(
        cls,
        track: Track,
        sighting: Sighting,
        follower: Follower,
        *,
        began_s: float,
        now_s: float,
        time: str,
    ) -> "Play":
        started = Started(
            play=os.urandom(16).hex(),
            time=time,
            stream_time=round(now_s, 2),
            track=track,
            offset=round(sighting.position_s(now_s), 2),
            speed=sighting.verdict.speed,
            confidence=sighting.verdict.confidence,
            began=round(began_s, 2),
        )
        return cls(started, follower)

    @property
    def played_s(self) -> float:
        return max(0.0, self.follower.last_heard_s - self.started.began)

    def is_over(self, now_s: float) -> bool:
        return now_s - self.follower.last_heard_s > PATIENCE_S

    def is_replayed_by(self, sighting: Sighting) -> bool:
        """Whether a sighting of this track is another play of it, and not a seek."""
        duration_s, found_s = self.started.track.duration, sighting.span_s()[0]
        position_s = sighting.position_s(found_s)
        expected_s = self.follower.position_s(min(found_s, self.follower.last_heard_s))
        went_back = position_s < expected_s - min(_START_S, _MOST * duration_s) / 2
        is_at_start = position_s < _START_S
        # A track that repeats itself may be found again at a later copy of its opening.
        ran_out = self.follower.position_s(found_s) > duration_s - 1
        return went_back and (
            (is_at_start and self.played_s > _MOST * duration_s)
            or (ran_out and self.played_s > _NEARLY_ALL * duration_s)
        )

    def end(self, *, now_s: float, time: str) -> Ended:
        play, track, began = self.started.play, self.started.track, self.started.began
        return Ended(play, time, round(now_s, 2), track, round(self.played_s, 2), began)
