"""Follows a known place in a known track, row by row, with no search."""

import math
from collections import deque

import numpy as np

from earmark.plays.buffer import FingerprintBuffer
from earmark.search.alignment import parabola, vertex
from earmark.search.library import Library
from earmark.units import ROW_S, STEP_S, Floats

ROW_DOUBT = 1.0  # a row counts for a track only if it beats chance by this much
CLEAR = 2.5  # a strength that a song has unless it lies under a crowd

_FULL_CREDIT = 6.0
_HOLDING_CREDIT = 3.5
_LARGEST_MOVE = 2.5  # of credit in one row, so that no single row gains or loses the track
_STRENGTH_ROWS = 40
_RETURNING_SHARE = 0.2  # of its strength, which a row must have to find a lost song again
_SHIFTS = np.array([-1, 0, 1])
# The loop that keeps time with the record: the shares of a row's lateness that go to its phase
# and to its speed.
_PHASE_GAIN, _SPEED_GAIN = 0.4, 0.04
_FIT_ROWS = 4
_SAME_FIT = 0.012  # two copies of one passage differ in cosine by about this
_DECISIVE_LEAD = 20.0


class Follower:
    """Keeps a running credit of evidence, and keeps time with a record whose speed moves."""

    def __init__(
        self, library: Library, track: int, *, at_s: float, position_s: float, speed: float
    ) -> None:
        """The track was at `position_s` at the stream time `at_s`, and is followed from there."""
        self.track: int | None = track
        self.speed = speed
        self.last_heard_s = at_s
        self.last_position_s = position_s
        self.strength = 0.0  # the mean log-likelihood ratio of late, up to when it was last heard
        self.fits: deque[tuple[float, float]] = deque(maxlen=_FIT_ROWS)  # cosines, and trust
        self._library = library
        self._size = int(np.diff(library.starts[track:][:2])[0])
        self._row = round(position_s / ROW_S) + 1
        self._row_s = at_s + (self._row * ROW_S - position_s) / speed  # when that row is due
        self._credit = _FULL_CREDIT
        self._mean_ratio = 0.0

    @property
    def holding(self) -> bool:
        return self._credit >= _HOLDING_CREDIT

    def position_s(self, stream_s: float) -> float:
        return self._row * ROW_S + (stream_s - self._row_s) * self.speed

    def trace_back(self, buffer: FingerprintBuffer) -> float:
        """When the track was first heard, as far as the buffer remembers."""
        first = max(0, math.ceil(self.position_s(buffer.start_s()) / ROW_S))
        heard = math.ceil(self.position_s(buffer.end_s) / ROW_S)  # a search may have seen further
        stop = min(self._row, heard, self._size)
        if self.track is None or first >= stop:
            return self.last_heard_s
        times_s = self._row_s + (np.arange(first, stop) - self._row) * ROW_S / self.speed
        steps = np.rint((times_s - buffer.start_s()) / STEP_S).astype(int)
        steps = steps.clip(0, len(buffer.heard) - 1)
        cosines = (buffer.heard.vectors[steps] * self._library.rows(self.track, first, stop)).sum(1)
        ratios = buffer.heard.log_ratios(cosines, steps)
        begin = np.cumsum(_gains(ratios)[::-1])[::-1].argmax()
        self.strength = self._mean_ratio = float(ratios[begin:][-_STRENGTH_ROWS:].mean())
        return float(times_s[begin])

    def let_go(self) -> None:
        """Stop reading the library, which is about to be closed."""
        self.track, self._credit = None, 0.0

    def advance(self, buffer: FingerprintBuffer) -> int:
        """Check the rows that the buffer has now heard, and return how many there were."""
        if self.track is None:
            return 0
        start_s, heard, count = buffer.start_s(), buffer.heard, 0
        if (missed := math.ceil((start_s + STEP_S - self._row_s) * self.speed / ROW_S)) > 0:
            self._move_on(missed)  # the stream had a gap
            self._credit = 0.0
        while (step := round(place := (self._row_s - start_s) / STEP_S)) + 1 < len(heard):
            steps, cosines = (step + _SHIFTS).clip(min=0), np.zeros(len(_SHIFTS), np.float32)
            ratio = ROW_DOUBT - _LARGEST_MOVE
            if 0 <= self._row < self._size:
                row = self._library.rows(self.track, self._row, self._row + 1)[0]
                cosines = heard.vectors[steps] @ row
                ratio = float(heard.log_ratios(cosines, steps)[1])
            peak = float(vertex(*cosines).clip(-1, 1))
            self.fits.append((_fit(cosines, peak), float(heard.trust[steps[1]])))
            self._count(ratio)
            if self.holding and ratio > ROW_DOUBT:
                self._keep_time((step + peak - place) * STEP_S * ratio / (ratio + 2))
            self._move_on(1)
            count += 1
        return count

    def _count(self, ratio: float) -> None:
        # A song that was clear comes back clear, and not as the faint likeness that luck gives.
        wanting = 0 if self.holding else max(0, _RETURNING_SHARE * self.strength - ROW_DOUBT)
        gain = float(_gains(np.array(ratio - wanting)))
        self._credit = min(max(self._credit + gain, 0), _FULL_CREDIT)
        self._mean_ratio += (max(ratio, -_LARGEST_MOVE) - self._mean_ratio) / _STRENGTH_ROWS
        if ratio > ROW_DOUBT and self.holding:
            self.last_heard_s, self.last_position_s = self._row_s, self._row * ROW_S
            self.strength = self._mean_ratio

    def _keep_time(self, late_s: float) -> None:
        self._row_s += _PHASE_GAIN * late_s
        if self._mean_ratio > CLEAR:  # a faint song would only shake it
            self.speed *= 1 - _SPEED_GAIN * late_s / ROW_S

    def _move_on(self, rows: int) -> None:
        self._row += rows
        self._row_s += rows * ROW_S / self.speed


class Rival:
    """Another track that shares the passage that was announced, such as its instrumental.

    Both go on matching where they differ, since the model hears through voices. So this is a
    sequential test of which lies nearer, in which what they share counts for neither.
    """

    def __init__(self, follower: Follower, *, has_lost: bool = False) -> None:
        self.follower = follower
        self._lead = -_DECISIVE_LEAD if has_lost else 0.0

    @property
    def has_won(self) -> bool:
        return self._lead >= _DECISIVE_LEAD and self.follower.holding

    @property
    def is_out(self) -> bool:
        """It may lose once and recover, as when talk in the room has flattered the other."""
        return self._lead <= -2 * _DECISIVE_LEAD

    def advance(self, buffer: FingerprintBuffer, announced: Follower) -> None:
        rows = self.follower.advance(buffer)
        if rows and announced.fits and (self.follower.holding or announced.holding):
            (ours, trust), (theirs, _) = (np.mean(f.fits, 0) for f in (self.follower, announced))
            excess = ours - theirs - np.clip(ours - theirs, -_SAME_FIT, _SAME_FIT)
            self._lead += rows * float(np.clip(trust * excess, -_LARGEST_MOVE, _LARGEST_MOVE))


def _fit(cosines: Floats, peak: float) -> float:
    """A row's cosine at `peak`, between heard steps at -1, 0 and 1."""
    before, middle, after = cosines
    top = float(parabola(before, middle, after, np.array(peak)))
    # With no room to blur it, the true peak is sharper than a parabola.
    return top + 0.09 * min(abs(peak), 0.5) * top**4


def _gains(log_ratios: Floats) -> Floats:
    return (log_ratios - ROW_DOUBT).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
