"""Finds how fast a record turns. A fingerprint tolerates about 0.8% of error."""

import numpy as np

from earmark.search.alignment import vertex
from earmark.search.matcher import Matcher, Verdict
from earmark.units import Floats

OTHER_SPEEDS = (1.017, 0.983, 1.033, 0.967)

PROMISING = -2.0  # log-odds at which a better speed could still make a match
_OFF_SPEED_DOUBT = 1.5  # in log-odds: most music plays true, and each speed is another try at luck
_TRUE_WITHIN = 0.003
_STRIDE = 0.008


def odds_of(verdict: Verdict | None) -> float:
    """The log-odds to hold against a threshold."""
    if verdict is None:
        return -np.inf
    return verdict.log_odds - _OFF_SPEED_DOUBT * (verdict.speed != 1)


def best_speed(matcher: Matcher, power: Floats, verdict: Verdict) -> float:
    """Refine the speed of a verdict on `power`, from the scores a little above and below it."""
    slower, faster = (
        matcher.score_at(power, verdict, round(verdict.speed + side * _STRIDE, 3))
        for side in (-1, 1)
    )
    shift = vertex(*np.array([slower, verdict.score, faster])).clip(-1.25, 1.25)
    speed = round(verdict.speed + float(shift) * _STRIDE, 3)
    return 1.0 if abs(speed - 1) < _TRUE_WITHIN + 1e-9 else speed


def refine(matcher: Matcher, power: Floats, verdict: Verdict) -> Verdict:
    """The verdict on `power` at its best speed."""
    speed = best_speed(matcher, power, verdict)
    if speed == verdict.speed:
        return verdict
    refined = matcher.search(matcher.hear(power, speed), speed=speed)
    return refined if refined and refined.score > verdict.score else verdict
