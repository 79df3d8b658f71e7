"""Searches a stream while nothing is being followed."""

from itertools import count
from math import inf

from earmark.plays.lane import MEMORY_STEPS, Lane
from earmark.plays.sighting import Sighting
from earmark.search.matcher import Matcher
from earmark.search.speeds import OTHER_SPEEDS, PROMISING, best_speed, odds_of
from earmark.units import STEP_S

# A short window answers soon, and a long one hears through noise. Each with its period, in blocks.
WINDOWS = ((22, 1), (44, 2), (MEMORY_STEPS, 4))

_FEWEST_STEPS = 12
_PROBE_BLOCKS = 10
_FIRST_PROBE_BLOCK = 9
_EAGER_PROBES, _EAGER_PERIOD, _IDLE_PERIOD, _SKIMMING_PERIOD = 4, 3, 20, 32
_TUNING_PERIOD = 8
_SAME_SPEED = 0.0025

_LARGE_ROWS = 250_000  # about 500 tracks, where the index becomes most of the work
_ALERT_BLOCKS = 27  # ten seconds
_WAKING_ODDS = 2.0  # no threshold is lower, so a skim alone never announces a play


class Seeker:
    """Asks of each block whether its windows match, and now and then tries another speed.

    In a large library, ten fruitless seconds make it skim, until something looks like a match.
    """

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._block = 0
        self._next_probe = _FIRST_PROBE_BLOCK
        self._next_tuning = _FIRST_PROBE_BLOCK
        self._probes = count()
        self._alert_until = _ALERT_BLOCKS if matcher.library.starts[-1] > _LARGE_ROWS else inf

    def seek(
        self, lane: Lane, favoured: int | None, *, since_s: float, everywhere: bool
    ) -> Sighting | None:
        """The best sighting after `since_s`, in the windows that are due or in all of them."""
        self._block += 1
        if self._is_skimming and not everywhere:
            if self._block % 2:  # two blocks' skimmed steps cost the index what one block's would
                return None
            skimmed = self._best(lane, favoured, since_s, everywhere=False, skim=True)
            if odds_of(skimmed.verdict if skimmed else None) < _WAKING_ODDS:
                return skimmed
            self._alert_until = self._block + _ALERT_BLOCKS
        return self._best(lane, favoured, since_s, everywhere=everywhere, skim=False)

    @property
    def _is_skimming(self) -> bool:
        return self._block > self._alert_until

    def _best(
        self, lane: Lane, favoured: int | None, since_s: float, *, everywhere: bool, skim: bool
    ) -> Sighting | None:
        longest = min(len(lane.heard), int((lane.end_s - since_s) / STEP_S) - 1)
        due = {
            min(steps, longest)
            for steps, period in WINDOWS
            if everywhere or self._block % period == 0
        }
        sightings = [
            Sighting(verdict, lane.start_s(steps), lane.heard[-steps:])
            for steps in sorted(due)
            if steps >= _FEWEST_STEPS
            and (verdict := lane.search(steps, favoured=favoured, skim=skim))
        ]
        return max(sightings, key=lambda sighting: odds_of(sighting.verdict), default=None)

    def better_speed(self, lane: Lane, best: Sighting | None) -> float | None:
        """A speed at which the lane would hear more, if it is time to try one and it does."""
        odds = odds_of(best.verdict if best else None)
        if odds >= PROMISING and self._block >= self._next_tuning:
            self._next_tuning = self._block + _TUNING_PERIOD
            return self.probe(lane, lane.speed, PROMISING)
        if self._block < self._next_probe:
            return None
        probe = next(self._probes)
        period = _SKIMMING_PERIOD if self._is_skimming else _IDLE_PERIOD
        self._next_probe = self._block + (_EAGER_PERIOD if probe < _EAGER_PROBES else period)
        speeds = [speed for speed in (1.0, *OTHER_SPEEDS) if abs(speed - lane.speed) > _SAME_SPEED]
        return self.probe(lane, speeds[probe % len(speeds)], max(odds, PROMISING))

    def probe(self, lane: Lane, speed: float, least_odds: float) -> float | None:
        """The best speed near `speed`, if recent audio matches there and the lane is off it."""
        power = lane.power(_PROBE_BLOCKS)
        verdict = self._matcher.search(power, speed, skim=self._is_skimming)
        if verdict is None or odds_of(verdict) < least_odds:
            return None
        speed = best_speed(self._matcher, power, verdict)
        is_near = abs(speed - lane.speed) < _SAME_SPEED
        return None if is_near else speed
