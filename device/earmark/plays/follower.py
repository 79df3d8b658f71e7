"""Follows a known place in a known track, row by row, with no search."""

import math

import numpy as np

from earmark.plays.lane import Lane
from earmark.plays.sighting import ROW_DOUBT, Sighting
from earmark.search.library import Library
from earmark.units import ROW_S, STEP_S, Floats

_FULL_CREDIT = 6.0
_HOLDING_CREDIT = 3.5
_LARGEST_MOVE = 2.5  # of credit in one row, so that no single row gains or loses the track
_DRIFT_MEMORY = 0.85
_SHIFTS = np.array([-1, 0, 1])


class Follower:
    """Keeps a running credit of evidence, and leans after a record that drifts."""

    def __init__(self, library: Library, sighting: Sighting) -> None:
        self.track: int | None = sighting.verdict.track
        self.last_heard_s = sighting.span_s()[1]
        self._library = library
        self._size = int(np.diff(library.starts[sighting.verdict.track :][:2])[0])
        self._speed = sighting.verdict.speed
        self._zero_s = sighting.start_s - sighting.verdict.offset_s / self._speed
        self._row = round(self.position_s(self.last_heard_s) / ROW_S) + 1
        self._credit = _FULL_CREDIT
        self._lean = np.zeros(len(_SHIFTS))

    @property
    def holding(self) -> bool:
        return self._credit >= _HOLDING_CREDIT

    def position_s(self, stream_s: float) -> float:
        return (stream_s - self._zero_s) * self._speed

    def first_heard_s(self, lane: Lane) -> float:
        """Trace the track back, as far as the lane remembers."""
        first = max(0, math.ceil(self.position_s(lane.start_s()) / ROW_S))
        stop = min(self._row, self._size)
        if self.track is None or first >= stop:
            return self.last_heard_s
        times_s = self._zero_s + np.arange(first, stop) * ROW_S / self._speed
        steps = (
            np.rint((times_s - lane.start_s()) / STEP_S).astype(int).clip(0, len(lane.heard) - 1)
        )
        cosines = (lane.heard.vectors[steps] * self._library.rows(self.track, first, stop)).sum(1)
        gains = _gains(lane.heard.log_ratios(cosines, steps))
        return float(times_s[np.cumsum(gains[::-1])[::-1].argmax()])

    def let_go(self) -> None:
        """Stop reading the library, which is about to be closed."""
        self.track, self._credit = None, 0.0

    def advance(self, lane: Lane) -> None:
        """Check the rows that the lane has now heard."""
        if self.track is None:
            return
        start_s, heard = lane.start_s(), lane.heard
        if self._row < (earliest := math.ceil(self.position_s(start_s + STEP_S) / ROW_S)):
            self._row, self._credit = earliest, 0.0  # the stream had a gap
        while True:
            row_s = self._zero_s + self._row * ROW_S / self._speed
            steps = (round((row_s - start_s) / STEP_S) + _SHIFTS).clip(min=0)
            if steps[-1] >= len(heard):
                return
            gain = -_LARGEST_MOVE
            if 0 <= self._row < self._size:
                row = self._library.rows(self.track, self._row, self._row + 1)[0]
                ratios = heard.log_ratios(heard.vectors[steps] @ row, steps)
                gain = float(_gains(ratios)[1])
                self._drift(ratios)
            self._credit = min(max(self._credit + gain, 0), _FULL_CREDIT)
            if gain > 0 and self.holding:
                self.last_heard_s = row_s
            self._row += 1

    def _drift(self, ratios: Floats) -> None:
        self._lean = _DRIFT_MEMORY * self._lean + ratios.clip(min=0)
        early, now, late = self._lean
        self._zero_s += 0.3 * STEP_S * float(late - early) / float(now + early + late + 1)


def _gains(log_ratios: Floats) -> Floats:
    return (log_ratios - ROW_DOUBT).clip(-_LARGEST_MOVE, _LARGEST_MOVE)
