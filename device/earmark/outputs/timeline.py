"""Accounts for a run's time: as plays, as music that was not recognised, and as gaps.

It has no thread or file. Lengths come from the audio, and a date is counted back from the moment
at which it is asked for, by when a freshly booted Pi is likelier to know the time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from earmark.events import Ended, Event, Started, spell_time
from earmark.outputs.listens import Play, Resumption

Kind = Literal["listening", "unrecognised", "not_listening"]

OFF = "off"
OPENING = "opening"  # the input is on its way, so the gap before goes on

_SHORTEST_GAP_S = 1.0
_SHORTEST_MUSIC_S = 10.0  # less is a jingle, a fade, or a track that is about to be named
_MUSIC_DELAY_S = 5.0  # before the listener knows it for music
_LONGEST_REST_S = 10.0  # within one stretch of music
_LONGEST_LISTENING_S = 3600.0  # a sound card's clock drifts, so it is not counted back further
_CLOCK_SET_AFTER_S = 300.0


@dataclass(frozen=True)
class Stretch:
    kind: Kind
    began: float  # in seconds since 1970
    ended: float
    reason: str | None = None  # for not listening


Entry = Play | Stretch


@dataclass
class _Span:
    """In seconds since the run began."""

    begin_s: float
    end_s: float
    reason: str | None = None


def spell_timestamp(timestamp: float) -> str:
    return spell_time(datetime.fromtimestamp(round(timestamp), UTC))


class Timeline:
    """Each method returns the entries that have become final."""

    def __init__(
        self,
        clock: Callable[[float], float],
        *,
        last_play: Play | None = None,
        off_since: float | None = None,
    ) -> None:
        """`clock` gives the time now, since 1970, from the seconds that the run has lasted."""
        self.last_play = last_play  # which the next may resume
        self.elapsed_s = 0.0  # stream time, and the time that a pipe stood still
        self._clock = clock
        self._stream_time = 0.0
        self._step_began_s = 0.0
        self._stalled_s = 0.0  # in this gap, and not yet matched by stream time
        self._started: Started | None = None
        self._began_s = 0.0  # of that play, fixed then: a later stall must not move it
        self._explained_s = 0.0  # until when plays account for the music
        self._play_over_s = -math.inf  # when the last was found to have ended, which is later
        self._listening: _Span | None = None
        self._music: _Span | None = None
        self._music_noticed_s = 0.0
        self._gap: _Span | None = None
        self._gaps_in_play: list[Stretch] = []  # logged after the play that they broke into
        self._off_since = off_since
        self._off_until_s = 0.0

    @property
    def hears_music(self) -> bool:
        return bool(self._started or self._music)

    def now(self) -> float:
        return self._clock(self.elapsed_s)

    def date(self, stream_time: float) -> float:
        return self._dated(self._elapsed_at(stream_time))

    def handle(self, event: Event) -> list[Entry]:
        if isinstance(event, Started):
            if not event.replaces:
                self._began_s = self._elapsed_at(event.began)
            stretches = self._music_before(self._began_s)
            self._started, self._music = event, None
            return self._after_off(stretches)
        if not isinstance(event, Ended):
            return []
        play, self._started = self.play(event), None
        self._explained_s = self._elapsed_at(event.began + event.played)
        self._play_over_s = self._elapsed_at(event.stream_time)
        if event.replaced_by:
            return []
        self.last_play = play
        gaps, self._gaps_in_play = self._gaps_in_play, []
        return self._after_off([play, *gaps])

    def advance(
        self, stream_time: float, *, gap: str | None = None, stalled_s: float = 0.0
    ) -> list[Entry]:
        """Move on to `stream_time`: over audio, or over a `gap`, which says why there was none."""
        before_s = self.elapsed_s
        moved_s, self._stream_time = stream_time - self._stream_time, stream_time
        # The audio that a paused pipe then throws away is the very time that was spent waiting.
        waited_s = min(moved_s, self._stalled_s) if gap else 0.0
        if gap or moved_s:
            self._stalled_s = self._stalled_s + stalled_s - waited_s if gap else 0.0
        self.elapsed_s += moved_s + stalled_s - waited_s
        if self.elapsed_s == before_s:
            return []
        self._step_began_s = before_s
        entries = self._miss(before_s, gap) if gap else self._hear(before_s)
        if self._music and before_s - self._music.end_s > _LONGEST_REST_S:
            entries += self._end_music()
        return self._after_off(entries)

    def hear_music(self) -> None:
        """There is music now. Call it after the step's events, which may say that it is a play."""
        if self._started or not self._listening:
            return
        if not self._music:
            self._music_noticed_s = self.elapsed_s
        # Music that was on when a play was given up has been on since that was last heard.
        follows_play = self._step_began_s - self._play_over_s < _MUSIC_DELAY_S
        begin_s = self._explained_s if follows_play else self._step_began_s - _MUSIC_DELAY_S
        self._music = self._extended(self._music, max(begin_s, self._listening.begin_s))

    def forget_gaps(self) -> None:
        """Leave out the time before the first audio."""
        self._off_since = self._gap = None

    def unfinished(self) -> list[Stretch]:
        """The stretches that are still going on, as if they ended now."""
        gap, music = self._gaps_in_play + self._not_listening(), self._unrecognised()
        return [*self._off(), *self._stretch("listening", self._listening), *music, *gap]

    def play(self, ended: Ended) -> Play:
        confidence: float | None = None
        resumes: Resumption | None = None
        began_s = self._elapsed_at(ended.began)
        if (started := self._started) and started.play == ended.play:
            confidence, began_s = started.confidence, self._began_s
            if self.last_play and self.last_play.play == started.resumes:
                resumes = self.last_play.so_far
        began = spell_timestamp(self._dated(began_s))
        return Play(ended.play, began, ended.played, confidence, ended.track, resumes)

    def _hear(self, since_s: float) -> list[Stretch]:
        entries = self._end_gap()
        self._listening = self._extended(self._listening, since_s)
        if self.elapsed_s - self._listening.begin_s >= _LONGEST_LISTENING_S:
            entries += self._end_listening()
        return entries

    def _miss(self, since_s: float, reason: str) -> list[Stretch]:
        if reason == OPENING and self._off_since is not None and since_s == self._off_until_s:
            self._off_until_s = self.elapsed_s
            return []
        entries: list[Stretch] = []
        if self._gap and self._gap.reason != OPENING and reason not in (self._gap.reason, OPENING):
            entries = self._end_gap()
        self._gap = self._extended(self._gap, since_s)
        if reason != OPENING or not self._gap.reason:
            self._gap.reason = reason
        if self._listening and self.elapsed_s - self._listening.end_s >= _SHORTEST_GAP_S:
            entries += self._end_music() + self._end_listening()
        return entries

    def _extended(self, span: _Span | None, since_s: float) -> _Span:
        span = span or _Span(since_s, since_s)
        span.end_s = self.elapsed_s
        return span

    def _end_gap(self) -> list[Stretch]:
        entries, self._gap = self._not_listening(), None
        if not self._started:
            return entries
        self._gaps_in_play += entries
        return []

    def _end_listening(self) -> list[Stretch]:
        entries, self._listening = self._stretch("listening", self._listening), None
        return entries

    def _end_music(self) -> list[Stretch]:
        entries, self._music = self._unrecognised(), None
        return entries

    def _music_before(self, play_began_s: float) -> list[Stretch]:
        if not self._music or self._music_noticed_s - _MUSIC_DELAY_S >= play_began_s:
            return []  # all that was noticed is the play's own opening
        if self._music.end_s >= min(self._step_began_s, play_began_s):
            self._music.end_s = play_began_s
        return self._unrecognised()

    def _unrecognised(self) -> list[Stretch]:
        if not self._music:
            return []
        span = _Span(max(self._music.begin_s, self._explained_s), self._music.end_s)
        return self._stretch("unrecognised", span, shortest_s=_SHORTEST_MUSIC_S)

    def _not_listening(self) -> list[Stretch]:
        return self._stretch("not_listening", self._gap, shortest_s=_SHORTEST_GAP_S)

    def _off(self) -> list[Stretch]:
        until = self._dated(self._off_until_s)
        if self._off_since is None or until - self._off_since < _SHORTEST_GAP_S:
            return []
        return [Stretch("not_listening", self._off_since, until, OFF)]

    def _after_off(self, entries: Sequence[Entry]) -> list[Entry]:
        """How long the device was off is settled late, since it boots with a wrong clock."""
        if entries or self.elapsed_s > _CLOCK_SET_AFTER_S:
            entries, self._off_since = [*self._off(), *entries], None
        return list(entries)

    def _stretch(self, kind: Kind, span: _Span | None, *, shortest_s: float = 0.0) -> list[Stretch]:
        if not span or span.end_s - span.begin_s < shortest_s:
            return []
        began = self._dated(span.begin_s)
        return [Stretch(kind, began, began + span.end_s - span.begin_s, span.reason)]

    def _dated(self, elapsed_s: float) -> float:
        return self.now() - (self.elapsed_s - elapsed_s)

    def _elapsed_at(self, stream_time: float) -> float:
        return stream_time + self.elapsed_s - self._stream_time
