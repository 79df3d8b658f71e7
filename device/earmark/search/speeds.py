"""Finds how fast a record turns. A fingerprint still finds its track 1.4% off."""

from dataclasses import replace

import numpy as np

from earmark.search.alignment import vertex
from earmark.search.matcher import Matcher, Verdict
from earmark.units import FRAMES_PER_STEP, STEP_S, STEPS_PER_ROW, Floats

OTHER_SPEEDS = (1.027, 0.973)

PROMISING = -2.0  # log-odds at which a better speed could still make a match
_OFF_SPEED_DOUBT = 1.5  # in log-odds: most music plays true, and each speed is another try at luck
_TRUE_WITHIN = 0.0035
_STRIDE = 0.008
_MOST_STRIDES = 3
_EXCERPT_STEPS = 26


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
    if len(power) > 1.5 * _EXCERPT_STEPS * FRAMES_PER_STEP:
        cosines, (power, verdict) = {}, _best_excerpt(power, verdict)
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
    return matcher.search(power, speed) or verdict


def _best_excerpt(power: Floats, verdict: Verdict) -> tuple[Floats, Verdict]:
    """The couple of seconds that match best, which tell the speed nearly as well as the whole."""
    evidence = verdict.evidence
    rows = min(_EXCERPT_STEPS // STEPS_PER_ROW, len(evidence.steps))
    first = np.convolve(evidence.log_ratios, np.ones(rows), "valid").argmax()
    start = max(0, round(float(evidence.steps[first])) - STEPS_PER_ROW // 2)
    excerpt = power[start * FRAMES_PER_STEP :][: _EXCERPT_STEPS * FRAMES_PER_STEP]
    return excerpt, replace(verdict, offset_s=verdict.offset_s + start * STEP_S * verdict.speed)
