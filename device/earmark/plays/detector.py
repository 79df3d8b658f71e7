"""Searches a stream while nothing is being followed."""

from dataclasses import dataclass
from itertools import count
from math import inf

import numpy as np

from earmark.plays.buffer import SEARCHED_STEPS, FingerprintBuffer
from earmark.plays.follower import ROW_DOUBT, Follower
from earmark.search.alignment import align
from earmark.search.heard import Heard
from earmark.search.library import Library
from earmark.search.matcher import NEARLY, Matcher, Verdict, odds_of
from earmark.search.pitch import PROMISING, best_pitch, likely_pitches
from earmark.search.voting import Candidates
from earmark.units import STEP_S

# A short window answers soon, and a long one hears through noise. Each with its period, in blocks.
WINDOWS = ((22, 1), (44, 2), (SEARCHED_STEPS, 4))

_FEWEST_STEPS = 12
_PROBE_BLOCKS = 10
_FIRST_PROBE_BLOCK = 9
_EAGER_PROBES, _EAGER_PERIOD, _IDLE_PERIOD, _SKIMMING_PERIOD = 4, 3, 20, 32
_TUNING_PERIOD = 8
_SAME_PITCH = 0.045

_LARGE_ROWS = 250_000  # about 500 tracks, where the index becomes most of the work
_ALERT_BLOCKS = 27  # ten seconds
_WAKING_ODDS = 2.0  # no threshold is lower, so a skim alone never announces a play
_STEPS_TRIED = 3  # by each candidate of an alignment


@dataclass(frozen=True)
class Detection:
    """A verdict, placed in the stream."""

    verdict: Verdict
    start_s: float  # the stream time of the window's first step
    window: Heard

    def position_s(self, stream_s: float) -> float:
        """The place in the track at a stream time."""
        return self.verdict.offset_s + (stream_s - self.start_s) * self.verdict.speed

    def span_s(self) -> tuple[float, float]:
        """When the track was heard: the run of rows that speaks for it most."""
        evidence = self.verdict.evidence
        totals = np.append(0, np.cumsum(evidence.log_ratios - ROW_DOUBT))
        stop = max(1, int((totals - np.minimum.accumulate(totals)).argmax()))
        first, last = evidence.steps[[int(totals[:stop].argmin()), stop - 1]]
        return self.start_s + max(0.0, float(first)) * STEP_S, self.start_s + float(last) * STEP_S

    def could_begin_within(self, from_s: float, to_s: float, library: Library) -> bool:
        """Whether the track sounds nearly as much like this between those two places."""
        first_s, last_s = self.span_s()
        first, last = (round((each_s - self.start_s) / STEP_S) for each_s in (first_s, last_s))
        found = round(self.position_s(first_s) / STEP_S)
        origins = np.append(
            found, np.arange(round(from_s / STEP_S), round(to_s / STEP_S), _STEPS_TRIED)
        )
        places = Candidates(
            np.full(len(origins), self.verdict.track),
            origins,
            np.full(len(origins), self.verdict.speed),
        )
        heard = self.window[first : last + 1]
        scores = align(library, heard, places).scores
        return bool(scores[1:].max() >= NEARLY * scores[0])

    def followers(self, library: Library) -> list[Follower]:
        """One for the track, and then one for each other track that matched nearly as well."""
        verdict, at_s = self.verdict, self.span_s()[1]
        since_s = (at_s - self.start_s) * verdict.speed
        return [
            Follower(library, track, at_s=at_s, position_s=offset_s + since_s, speed=verdict.speed)
            for track, offset_s in [(verdict.track, verdict.offset_s), *verdict.rivals]
        ]


class Detector:
    """Asks of each block whether its windows match, and now and then tries another pitch.

    In a large library, ten fruitless seconds make it skim, until something looks like a match.
    """

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._block = 0
        self._next_probe = _FIRST_PROBE_BLOCK
        self._next_tuning = _FIRST_PROBE_BLOCK
        self._probes = count()
        self._alert_until = _ALERT_BLOCKS if matcher.library.starts[-1] > _LARGE_ROWS else inf

    def search(
        self, buffer: FingerprintBuffer, favoured: int | None, *, since_s: float, everywhere: bool
    ) -> Detection | None:
        """The best detection after `since_s`, in the windows that are due or in all of them."""
        self._block += 1
        if self._is_skimming and not everywhere:
            if self._block % 2:  # two blocks' skimmed steps cost the index what one block's would
                return None
            skimmed = self._best(buffer, favoured, since_s, everywhere=False, skim=True)
            if odds_of(skimmed.verdict if skimmed else None) < _WAKING_ODDS:
                return skimmed
            self._alert_until = self._block + _ALERT_BLOCKS
        return self._best(buffer, favoured, since_s, everywhere=everywhere, skim=False)

    def latest(self, buffer: FingerprintBuffer) -> Detection | None:
        """The best in the last four seconds, with no favour."""
        return _detect(buffer, WINDOWS[1][0], None, skim=False)

    @property
    def _is_skimming(self) -> bool:
        return self._block > self._alert_until

    def _best(
        self,
        buffer: FingerprintBuffer,
        favoured: int | None,
        since_s: float,
        *,
        everywhere: bool,
        skim: bool,
    ) -> Detection | None:
        longest = min(len(buffer.heard), int((buffer.end_s - since_s) / STEP_S) - 1)
        due = {
            min(steps, longest)
            for steps, period in WINDOWS
            if everywhere or self._block % period == 0
        }
        detections = [
            detection
            for steps in sorted(due)
            if steps >= _FEWEST_STEPS and (detection := _detect(buffer, steps, favoured, skim))
        ]
        return max(detections, key=lambda detection: odds_of(detection.verdict), default=None)

    def better_pitch(self, buffer: FingerprintBuffer, best: Detection | None) -> float | None:
        """A pitch at which the buffer would hear more, if it is time to try one and it does."""
        odds = odds_of(best.verdict if best else None)
        if odds >= PROMISING and self._block >= self._next_tuning:
            self._next_tuning = self._block + _TUNING_PERIOD
            return self.probe(buffer, buffer.pitch, PROMISING)
        if self._block < self._next_probe:
            return None
        probe = next(self._probes)
        period = _SKIMMING_PERIOD if self._is_skimming else _IDLE_PERIOD
        self._next_probe = self._block + (_EAGER_PERIOD if probe < _EAGER_PROBES else period)
        pitches = [
            pitch
            for pitch in (0.0, *likely_pitches(buffer.power(_PROBE_BLOCKS)))
            if abs(pitch - buffer.pitch) > _SAME_PITCH
        ]
        return self.probe(buffer, pitches[probe % len(pitches)], max(odds, PROMISING))

    def probe(self, buffer: FingerprintBuffer, pitch: float, least_odds: float) -> float | None:
        """The best pitch near `pitch`, if recent audio matches there and the buffer is off it."""
        power = buffer.power(_PROBE_BLOCKS)
        verdict = self._matcher.search(power, pitch, skim=self._is_skimming)
        if verdict is None or odds_of(verdict) < least_odds:
            return None
        pitch = best_pitch(self._matcher, power, verdict)
        is_near = abs(pitch - buffer.pitch) < _SAME_PITCH
        return None if is_near else pitch


def _detect(
    buffer: FingerprintBuffer, steps: int, favoured: int | None, skim: bool
) -> Detection | None:
    if not (verdict := buffer.search(steps, favoured=favoured, skim=skim)):
        return None
    return Detection(verdict, buffer.start_s(steps), buffer.heard[-steps:])
