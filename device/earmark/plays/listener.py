"""Turns a stream of samples into `started` and `ended` events. Every play is decided here."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from earmark.audio.arrays import ArrayConditioner
from earmark.events import Ended, Event, Started, Track, utc_now
from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import Spectra
from earmark.plays.buffer import Block, FingerprintBuffer
from earmark.plays.detector import Context, Detection, Detector
from earmark.plays.follower import Rival
from earmark.plays.gate import MusicDetector, NoiseGate
from earmark.plays.play import Play, PreviousPlay, album_being_played, new_play_id
from earmark.search.calibration import SHORT_STEPS, Sensitivity
from earmark.search.library import Library
from earmark.search.matcher import Matcher, odds_of
from earmark.units import FRAME_HOP, FRAME_LENGTH, RATE_HZ, ROW_S, Samples

BLOCK = 4096  # samples between decisions: 0.37 s
_RESTING_BLOCKS = 8  # kept while resting, so that a gate that opens late has lost nothing
_SAME_TRACK_ODDS = 3.0  # finding the current track again announces nothing, so it needs less
_LONG_WINDOW_RELIEF = 2.9  # in log-odds: luck gets an eighteenth as many tries at one
_LATE_S = 10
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
        self._detector = Detector(self._matcher)
        self._conditioner = ArrayConditioner()
        self._blocks = Framer(length=BLOCK, hop=BLOCK)
        self._block_end_s = 0.0
        self._spectra: Spectra | None = None
        self._gate = NoiseGate()
        self._music: MusicDetector | None = None
        self._unheard: deque[Block] = deque(maxlen=_RESTING_BLOCKS)
        self._buffer: FingerprintBuffer | None = None
        self._pitch = 0.0  # the next record probably turns like the last
        self._play: Play | None = None
        self._previous: PreviousPlay | None = None
        self._copies: list[Track] = []  # of the latest track, one for each album that has it

    @property
    def playing(self) -> Started | None:
        return self._play.started if self._play else None

    @property
    def position(self) -> float | None:
        """The place in the playing track now, which follows a seek or a fader."""
        play = self._play
        return play.follower.position_s(self.stream_time) if play else None

    @property
    def in_progress(self) -> Ended | None:
        """The current play, as if it ended now."""
        play = self._play
        return play.end(now_s=self._block_end_s, time=self._now()) if play else None

    @property
    def resting(self) -> bool:
        """Whether there is only silence or steady noise, so that the model and search are idle."""
        return self._buffer is None

    @property
    def hears_music(self) -> bool:
        """Whether there is music, known or not. For unknown music this is some seconds late."""
        music = self._music
        return bool(self._play or (music and music.is_music))

    def push(self, samples: ArrayLike, *, rate_hz: int = RATE_HZ) -> list[Event]:
        """Take an array shaped (frames,) or (frames, channels), of floats or integers."""
        return self._push(self._conditioner.push(samples, rate_hz=rate_hz))

    def skip(self, seconds: float) -> list[Event]:
        """Move on over audio that was dropped, or never heard."""
        self.stream_time += seconds
        self._blocks = Framer(length=BLOCK, hop=BLOCK)
        self._block_end_s, self._gate = self.stream_time, NoiseGate()
        self._spectra = self._buffer = self._music = None
        return self._end_if_over()

    def finish(self) -> list[Event]:
        """Hear out the last moments, and end the current play."""
        events = self._push(self._conditioner.finish())
        self._block_end_s = self.stream_time
        if self._buffer:
            self._buffer.finish()
            events += self._decide(self._buffer, last=True)
        return events + self._end() + self.skip(0)

    def swap(self, library: Library) -> None:
        """Use another library. A play carries on if its track is soon found there."""
        self._matcher = Matcher(library)
        self._detector = Detector(self._matcher)
        if self._buffer:
            self._buffer = self._buffer.heard_again(self._matcher, self._pitch)
        if self._play:
            self._play.follower.let_go()
            self._play.rivals.clear()

    def recall(self, ended: Ended, *, ago_s: float) -> None:
        """Take up the last play before a restart, which was last heard that long ago."""
        last_heard_s = self.stream_time - max(0.0, ago_s)
        self._previous = PreviousPlay(replace(ended, stream_time=last_heard_s), last_heard_s)
        self._copies = [ended.track]

    def _push(self, samples: Samples) -> list[Event]:
        self.stream_time += len(samples) / RATE_HZ
        return [event for block in self._blocks.push(samples) for event in self._hear(block)]

    def _hear(self, samples: Samples) -> list[Event]:
        buffer = self._fingerprint(samples)
        self._block_end_s += BLOCK / RATE_HZ
        events = self._decide(buffer) if buffer else []
        if not buffer or (self._play and self._play.follower.holding):
            self._music = None
        else:
            self._music = self._music or MusicDetector()
            music_s = self._music.push(samples)
            if self._previous and not self._play:
                self._previous.music_since_s += music_s
        return events + self._end_if_over()

    def _fingerprint(self, samples: Samples) -> FingerprintBuffer | None:
        """Bring the buffer up to date, or drop it if the gate has closed."""
        if self._gate.is_silent(samples):
            self._spectra = self._buffer = None
            return None
        if self._spectra is None:
            self._spectra = Spectra()
            self._spectra.push(np.zeros(_OVERLAP, np.float32))  # so each block completes its frames
            self._unheard.clear()
        power = self._spectra.push(samples)
        self._unheard.append(Block(self._block_end_s - _OVERLAP / RATE_HZ, power))
        if self._gate.is_steady(power) and not self._play:
            self._buffer = None
            return None
        if self._buffer is None:
            start_s = self._unheard[0].start_s
            self._buffer = FingerprintBuffer(self._matcher, start_s=start_s, pitch=self._pitch)
            self._detector = Detector(self._matcher)
        while self._unheard:
            self._buffer.hear(self._unheard.popleft())
        return self._buffer

    def _decide(self, buffer: FingerprintBuffer, *, last: bool = False) -> list[Event]:
        if play := self._play:
            play.follower.advance(buffer)
            for rival in play.rivals:
                rival.advance(buffer, play.follower)
            play.rivals = [rival for rival in play.rivals if not rival.is_out]
            if winner := next((rival for rival in play.rivals if rival.has_won), None):
                return self._settle(play, winner, buffer)
            if play.follower.holding or any(rival.follower.holding for rival in play.rivals):
                self._detector = Detector(self._matcher)
                return []
        context = Context(
            since_s=self._explained_until_s(),
            lost=play.follower if play else None,
            is_music=self._music.is_music if self._music else None,
            is_sure=self._is_sure,
        )
        detection, buffer = self._detector.search(buffer, context, last=last)
        self._buffer, self._pitch = buffer, buffer.pitch
        return self._accept(detection, buffer) if detection else []

    def _explained_until_s(self) -> float:
        if self._play:
            return self._play.follower.last_heard_s
        return self._previous.last_heard_s if self._previous else -ROW_S

    def _track_of(self, detection: Detection) -> Track:
        return self._matcher.library.track(detection.verdict.track)

    def _is_sure(self, detection: Detection) -> bool:
        odds = odds_of(detection.verdict)
        relief = _LONG_WINDOW_RELIEF * (len(detection.window) > SHORT_STEPS)
        if odds >= self._matcher.calibration.stream_thresholds[self._sensitivity] - relief:
            return True
        return odds >= _SAME_TRACK_ODDS and self._play_continued_by(detection) is not None

    def _play_continued_by(self, detection: Detection) -> Play | None:
        """The current play, if this is its track again and not another play of it."""
        play = self._play
        if play and self._track_of(detection).id == play.started.track.id:
            return None if play.is_replayed_by(detection, self._matcher.library) else play
        return None

    def _accept(self, detection: Detection, buffer: FingerprintBuffer) -> list[Event]:
        library, now_s, verdict = self._matcher.library, self._block_end_s, detection.verdict
        follower, *others = detection.followers(library)
        first_heard_s = follower.trace_back(buffer)
        if play := self._play_continued_by(detection):
            play.carry_on(follower, others)
            return []
        track, position_s = self._track_of(detection), detection.position_s(now_s)
        if self._play and self._previous and self._previous.is_fading_out(track, position_s, now_s):
            return []
        events = self._end()
        began_s = max(first_heard_s, self._explained_until_s(), 0)
        started = Started(
            play=new_play_id(),
            time=self._now(),
            stream_time=round(now_s, 2),
            track=self._on_its_album(verdict.track),
            offset=round(position_s, 2),
            speed=round(verdict.speed, 3),
            pitch=verdict.pitch,
            confidence=verdict.confidence,
            began=round(began_s, 2),
            resumes=self._resumed_by(track, detection, began_s),
        )
        is_faint = now_s - began_s > _LATE_S or len(detection.window) > SHORT_STEPS
        self._play = Play(started, follower, [Rival(other) for other in others], is_faint)
        return [*events, started]

    def _settle(self, play: Play, winner: Rival, buffer: FingerprintBuffer) -> list[Event]:
        """A search confirms the rival: it may have won only by following the right one of a
        passage's repeats, where the announced track was being followed at a wrong one.
        """
        detection = self._detector.latest(buffer, winner.follower)
        if detection and detection.verdict.track == winner.follower.track:
            return self._replace(play, winner, detection)
        play.rivals[play.rivals.index(winner)] = Rival(winner.follower)
        return (
            self._accept(detection, buffer)
            if detection and self._play_continued_by(detection)
            else []
        )

    def _replace(self, play: Play, winner: Rival, detection: Detection) -> list[Event]:
        """The rival has matched all along, so it takes over the play from its beginning."""
        now_s, follower, previous = self._block_end_s, winner.follower, self._previous
        assert follower.track is not None
        self._copies = [previous.ended.track] if previous else []
        track = self._on_its_album(follower.track)
        started = replace(
            play.started,
            play=new_play_id(),
            time=self._now(),
            stream_time=round(now_s, 2),
            track=track,
            offset=round(follower.position_s(now_s), 2),
            confidence=detection.verdict.confidence,
            resumes=self._resumed_by(track, detection, play.started.began),
            replaces=play.started.play,
        )
        rivals = [rival for rival in play.rivals if rival.follower.track != follower.track]
        rivals.append(Rival(play.follower, has_lost=True))
        self._play = Play(started, follower, rivals, play.is_faint)
        return [play.end(now_s=now_s, time=started.time, replaced_by=started.play), started]

    def _resumed_by(self, track: Track, detection: Detection, began_s: float) -> str | None:
        previous = self._previous
        if previous and previous.is_resumed_by(track, detection, began_s, self._matcher.library):
            return previous.ended.play
        return None

    def _on_its_album(self, track: int) -> Track:
        self._copies = album_being_played(self._matcher.library.albums(track), self._copies)
        return self._copies[0]

    def _end_if_over(self) -> list[Event]:
        return self._end() if self._play and self._play.is_over(self._block_end_s) else []

    def _end(self) -> list[Event]:
        play, self._play = self._play, None
        if play is None:
            return []
        ended = play.end(now_s=self._block_end_s, time=self._now())
        self._previous = PreviousPlay(ended, play.follower.last_heard_s)
        return [ended]
