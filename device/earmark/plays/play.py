"""One play, as a listener would count it."""

import os
from dataclasses import dataclass

from earmark.events import Ended, Started, Track
from earmark.plays.follower import Follower
from earmark.plays.sighting import Sighting
from earmark.search.library import Library

PATIENCE_S = 11.2  # outlasts a gap of 8 s and the finding again, yet ends a play within 12 s

_START_S = 10
_MOST = 0.5
_NEARLY_ALL = 0.9


@dataclass
class Play:
    started: Started
    follower: Follower
    _furthest_s: float = 0.0  # into the track, by earlier followers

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

    @property
    def furthest_s(self) -> float:
        return max(self._furthest_s, self.follower.position_s(self.follower.last_heard_s))

    def carry_on(self, follower: Follower) -> None:
        self._furthest_s, self.follower = self.furthest_s, follower

    def is_over(self, now_s: float) -> bool:
        return now_s - self.follower.last_heard_s > PATIENCE_S

    def is_replayed_by(self, sighting: Sighting, library: Library) -> bool:
        """Whether a sighting of this track is another play of it, and not a seek."""
        duration_s, found_s = self.started.track.duration, sighting.span_s()[0]
        position_s = sighting.position_s(found_s)
        expected_s = self.follower.position_s(min(found_s, self.follower.last_heard_s))
        if position_s >= expected_s - min(_START_S, _MOST * duration_s) / 2:
            return False
        heard_s = min(self.played_s, self.furthest_s)  # a passage heard twice counts once
        if position_s < _START_S:
            return heard_s > _MOST * duration_s
        # A track that repeats itself may be found again at a later copy of its opening.
        overrun_s = self.follower.position_s(found_s) - duration_s
        return (
            overrun_s > -1
            and heard_s > _NEARLY_ALL * duration_s
            and sighting.could_begin_before(_START_S + overrun_s, library)
        )

    def end(self, *, now_s: float, time: str) -> Ended:
        play, track, began = self.started.play, self.started.track, self.started.began
        return Ended(play, time, round(now_s, 2), track, round(self.played_s, 2), began)
