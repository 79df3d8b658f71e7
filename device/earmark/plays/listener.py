"""Turns a stream of samples into `started` and `ended` events."""

from collections.abc import Callable

import numpy as np

from earmark.events import Event, Started, utc_now
from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import Spectra
from earmark.plays.follower import Follower
from earmark.plays.lane import Lane
from earmark.plays.play import Play
from earmark.plays.seeker import Seeker
from earmark.plays.sighting import Sighting
from earmark.search.calibration import Sensitivity
from earmark.search.library import Library
from earmark.search.matcher import Matcher
from earmark.search.speeds import odds_of
from earmark.units import FRAME_HOP, FRAME_LENGTH, RATE_HZ, ROW_S, Samples

BLOCK = 4096  # samples between decisions: 0.37 s
_SILENT_POWER = 1e-9  # -90 dB of full scale, just above the dither of 16 bits
_BLOCKS_BEFORE_REST = 4  # by then the last sound has passed through the model
_SAME_TRACK_ODDS = 3.0  # finding the current track again announces nothing, so it needs less
_OVERLAP = FRAME_LENGTH - FRAME_HOP


class Listener:
    """Decides on stream time alone, once a block, so any chunking gives the same events."""

    def __init__(
        self,
        library: Library,
        *,
        sensitivity: Sensitivity = "normal",
        now: Callable[[], str] = utc_now,
    ) -> None:
        self.stream_time = 0.0
        self._sensitivity = sensitivity
        self._now = now
        self._matcher = Matcher(library)
        self._seeker = Seeker(self._matcher)
        self._blocks = Framer(length=BLOCK, hop=BLOCK)
        self._spectra = Spectra()
        self._block_end_s = 0.0
        self._silent_blocks = _BLOCKS_BEFORE_REST
        self._lane: Lane | None = None
        self._speed = 1.0  # the next record probably turns like the last
        self._play: Play | None = None
        self._last_end_s = -ROW_S

    @property
    def playing(self) -> Started | None:
        return self._play.started if self._play else None

    @property
    def resting(self) -> bool:
        """Whether there is only silence, so that the model and the search are idle."""
        return self._lane is None

    def push(self, samples: Samples) -> list[Event]:
        self.stream_time += len(samples) / RATE_HZ
        return [event for block in self._blocks.push(samples) for event in self._hear(block)]

    def skip(self, seconds: float) -> list[Event]:
        """Move on over audio that was dropped, or never heard."""
        self.stream_time += seconds
        self._blocks = Framer(length=BLOCK, hop=BLOCK)
        self._block_end_s, self._lane = self.stream_time, None
        return self._end() if self._play and self._play.is_over(self.stream_time) else []

    def finish(self) -> list[Event]:
        """Hear out the last moments, and end the current play."""
        events: list[Event] = []
        self._block_end_s = self.stream_time
        if self._lane:
            self._lane.finish()
            events += self._decide(self._lane, last=True)
        return events + self._end() + self.skip(0)

    def swap(self, library: Library) -> None:
        """Use another library. A play carries on if its track is soon found there."""
        self._matcher = Matcher(library)
        self._seeker = Seeker(self._matcher)
        if self._lane:
            self._lane = self._lane.retuned(self._matcher, self._speed)
        if self._play:
            self._play.follower.let_go()

    def _hear(self, block: Samples) -> list[Event]:
        start_s = self._block_end_s
        self._block_end_s += BLOCK / RATE_HZ
        is_silent = block @ block < _SILENT_POWER * BLOCK
        self._silent_blocks = self._silent_blocks + 1 if is_silent else 0
        events: list[Event] = []
        if self._silent_blocks > _BLOCKS_BEFORE_REST:
            self._lane = None
        else:
            if self._lane is None:
                # Leading silence makes every block complete a whole block of frames.
                self._spectra, self._seeker = Spectra(), Seeker(self._matcher)
                self._spectra.push(np.zeros(_OVERLAP, np.float32))
                start_s -= _OVERLAP / RATE_HZ
                self._lane = Lane(self._matcher, start_s=start_s, speed=self._speed)
            self._lane.push(self._spectra.push(block))
            events += self._decide(self._lane)
        if self._play and self._play.is_over(self._block_end_s):
            events += self._end()
        return events

    def _decide(self, lane: Lane, *, last: bool = False) -> list[Event]:
        follower = self._play.follower if self._play else None
        if follower:
            follower.advance(lane)
            if follower.holding:
                self._seeker = Seeker(self._matcher)
                return []
        favoured = follower.track if follower else None
        # What an earlier play explains is no evidence for the next.
        since_s = follower.last_heard_s if follower else self._last_end_s
        sighting = self._seeker.seek(lane, favoured, since_s=since_s, everywhere=last)
        is_sure = self._is_sure(sighting)
        is_new = is_sure and not self._is_current(sighting)
        speed = None
        if is_new and not last:
            speed = self._seeker.probe(lane, lane.speed, -np.inf)
        elif not (is_sure or last):
            speed = self._seeker.better_speed(lane, sighting)
        if speed:
            retuned = lane.retuned(self._matcher, speed)
            again = self._seeker.seek(retuned, favoured, since_s=since_s, everywhere=True)
            if self._is_sure(again) or not is_new:
                lane = self._lane = retuned
                self._speed, sighting = speed, again
        return self._accept(sighting, lane) if sighting and self._is_sure(sighting) else []

    def _is_current(self, sighting: Sighting | None) -> bool:
        if not (sighting and self._play):
            return False
        return self._matcher.library.track(sighting.verdict.track).id == self._play.started.track.id

    def _is_sure(self, sighting: Sighting | None) -> bool:
        odds = odds_of(sighting.verdict if sighting else None)
        if odds >= self._matcher.calibration.stream_thresholds[self._sensitivity]:
            return True
        return odds >= _SAME_TRACK_ODDS and self._play_continued_by(sighting) is not None

    def _play_continued_by(self, sighting: Sighting | None) -> Play | None:
        """The current play, if this is its track again and not another play of it."""
        if sighting and self._play and self._is_current(sighting):
            is_replay = self._play.is_replayed_by(sighting, self._matcher.library)
            return None if is_replay else self._play
        return None

    def _accept(self, sighting: Sighting, lane: Lane) -> list[Event]:
        library = self._matcher.library
        follower = Follower(library, sighting)
        if play := self._play_continued_by(sighting):
            play.carry_on(follower)
            return []
        events = self._end()
        self._play = Play.begin(
            library.track(sighting.verdict.track),
            sighting,
            follower,
            began_s=max(follower.first_heard_s(lane), self._last_end_s, 0),
            now_s=self._block_end_s,
            time=self._now(),
        )
        return [*events, self._play.started]

    def _end(self) -> list[Event]:
        play, self._play = self._play, None
        if play is None:
            return []
        self._last_end_s = play.follower.last_heard_s
        return [play.end(now_s=self._block_end_s, time=self._now())]
