"""One play, and how it stands to the one before, as a person would count them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field

from earmark.events import Ended, Started, Track
from earmark.plays.detector import Detection
from earmark.plays.follower import CLEAR, Follower, Rival
from earmark.search.library import Library

PATIENCE_S = 11.2  # outlasts a gap of 8 s and the finding again, yet ends a play within 12 s
_FAINT_PATIENCE_S = 60.0  # under a crowd, a soft passage is not heard at all
_START_S = 10
_MOST = 0.5
_NEARLY_ALL = 0.9
_LONGEST_PAUSE_S = 600
_SAME_PLACE_S = 15  # a needle is put back a little early or late
_OTHER_SONG_S = 30  # of music that is not recognised
_CROSSFADE_S = 16


@dataclass
class Play:
    started: Started
    follower: Follower
    rivals: list[Rival] = field(default_factory=list)
    is_faint: bool = False  # it was found late, or only in a long window
    _furthest_s: float = 0.0  # into the track, by earlier followers

    @property
    def played_s(self) -> float:
        return max(0.0, self.follower.last_heard_s - self.started.began)

    @property
    def furthest_s(self) -> float:
        return max(self._furthest_s, self.follower.last_position_s)

    def carry_on(self, follower: Follower, others: Sequence[Follower]) -> None:
        """Only a track that has been a rival from the start could have been the whole play."""
        self._furthest_s, self.follower = self.furthest_s, follower
        tracks = {rival.follower.track for rival in self.rivals}
        self.rivals = [Rival(other) for other in others if other.track in tracks] or self.rivals

    def is_over(self, now_s: float) -> bool:
        follower = self.follower
        has_more = follower.position_s(now_s) < self.started.track.duration
        is_masked = self.is_faint or (follower.strength < CLEAR and has_more)
        return now_s - follower.last_heard_s > (_FAINT_PATIENCE_S if is_masked else PATIENCE_S)

    def is_replayed_by(self, detection: Detection, library: Library) -> bool:
        """Whether a detection of this track is another play of it, and not a seek."""
        duration_s, found_s = self.started.track.duration, detection.span_s()[0]
        position_s = detection.position_s(found_s)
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
            and detection.could_begin_within(0, _START_S + overrun_s, library)
        )

    def end(self, *, now_s: float, time: str, replaced_by: str | None = None) -> Ended:
        return Ended(
            play=self.started.play,
            time=time,
            stream_time=round(now_s, 2),
            track=self.started.track,
            played=round(self.played_s, 2),
            began=self.started.began,
            offset=round(self.follower.last_position_s, 2),
            replaced_by=replaced_by,
        )


@dataclass
class PreviousPlay:
    ended: Ended
    last_heard_s: float  # in this stream's time, so below zero if it was before a restart
    music_since_s: float = 0.0  # that was not recognised

    def is_resumed_by(
        self, track: Track, detection: Detection, began_s: float, library: Library
    ) -> bool:
        """Whether this goes on from where it stopped, or from where it would be by now."""
        stopped_s, gap_s = self.ended.offset, max(0.0, began_s - self.last_heard_s)
        if track.id != self.ended.track.id or stopped_s is None:
            return False
        was_finished = track.duration - stopped_s < min(_START_S, (1 - _MOST) * track.duration) / 2
        if was_finished or gap_s > _LONGEST_PAUSE_S or self.music_since_s >= _OTHER_SONG_S:
            return False
        first_s, last_s = stopped_s - min(_SAME_PLACE_S, stopped_s / 2), stopped_s + _SAME_PLACE_S
        position_s = detection.position_s(began_s)
        if first_s <= position_s <= last_s + gap_s * detection.verdict.speed:
            return True
        # A passage that comes round again may have been found at another of its times.
        lag_s = detection.span_s()[0] - began_s
        return position_s >= _START_S and detection.could_begin_within(
            first_s + lag_s, last_s + lag_s, library
        )

    def is_fading_out(self, track: Track, position_s: float, now_s: float) -> bool:
        """Whether this is its own tail, coming through under the song that took over from it."""
        is_recent = now_s - self.ended.stream_time < _CROSSFADE_S
        return track.id == self.ended.track.id and is_recent and position_s > _START_S


def new_play_id() -> str:
    return os.urandom(16).hex()


def album_being_played(copies: Sequence[Track], before: Sequence[Track]) -> list[Track]:
    """A recording's copies on several albums, likeliest first, given those of the track before."""

    def likelihood(copy: Track) -> tuple[bool, bool, int]:
        shared = [place for place, other in enumerate(before) if _is_one_album(copy, other)]
        follows = any(
            before[place].track_number == (copy.track_number or 0) - 1 for place in shared
        )
        return bool(shared), follows, -min(shared, default=0)

    return sorted(copies, key=likelihood, reverse=True)


def _is_one_album(first: Track, second: Track) -> bool:
    """Many albums are called "Greatest Hits", so the artist or the folder must agree too."""
    if not first.album or first.album != second.album:
        return False
    if first.release_mbid and second.release_mbid:
        return first.release_mbid == second.release_mbid
    first_artist, second_artist = (each.album_artist or each.artist for each in (first, second))
    first_folder, second_folder = (each.source.rpartition("/")[0] for each in (first, second))
    return first_artist == second_artist or first_folder == second_folder
