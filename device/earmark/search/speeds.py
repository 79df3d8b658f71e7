"""Finds how fast a record turns. A fingerprint tolerates about 1% of error."""

import numpy as np

from earmark.search.alignment import vertex
from earmark.search.matcher import Matcher, Verdict
from earmark.units import Floats

OTHER_SPEEDS = (1.017, 0.983, 1.033, 0.967)

PROMISING = -2.0  # log-odds at which a better speed could still make a match
_OFF_SPEED_DOUBT = 1.5  # in log-odds: most music plays true, and each speed is another try at luck
_TRUE_WITHIN = 0.0035
_STRIDE = 0.008
_MOST_STRIDES = 3


def odds_of(verdict: Verdict | None) -> float:
    """The log-odds to hold against a threshold."""
    if verdict is None:
        return -np.inf
    return verdict.strength - _OFF_SPEED_DOUBT * (verdict.speed != 1)


def best_speed(matcher: Matcher, power: Floats, verdict: Verdict) -> float:
    """Climb from a verdict's speed to the one at which `power` lies nearest to its rows.

    Cosines, and not scores: the model trusts music more for being out of tune, as that is rare.
    """
    cosines = {0: verdict.cosine}
    middle = 0
    for _ in range(_MOST_STRIDES):
        around = (middle - 1, middle, middle + 1)
        for place in set(around) - set(cosines):
            speed = round(verdict.speed + place * _STRIDE, 3)
            cosines[place] = matcher.cosine_at(power, verdict, speed)
        if (middle := max(around, key=cosines.__getitem__)) == around[1]:
            break
    top = around[1] + float(vertex(*np.array([cosines[place] for place in around])).clip(-1, 1))
    speed = round(verdict.speed + top * _STRIDE, 3)
    return 1.0 if abs(speed - 1) < _TRUE_WITHIN else speed


def refine(matcher: Matcher, power: Floats, verdict: Verdict) -> Verdict:
    """The verdict on `power` at its best speed."""
    speed = best_speed(matcher, power, verdict)
    if speed == verdict.speed:
        return verdict
    return matcher.search(matcher.hear(power, speed), speed=speed) or verdict
