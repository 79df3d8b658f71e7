import numpy as np
import soxr

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import likeness


def test_a_longer_tune_begins_with_the_shorter():
    short = tune(5, seconds=3)
    np.testing.assert_array_equal(tune(5, seconds=10)[: len(short)], short)
    assert len(short) == 3 * RATE_HZ
    assert 0.2 < np.abs(short).max() < 1


def test_a_tune_is_the_same_at_any_rate():
    high = soxr.resample(tune(5, seconds=2, rate_hz=44_100), 44_100, RATE_HZ)
    assert likeness(high, tune(5, seconds=2)) > 0.9


def test_no_passage_returns_in_this_tune_or_another():
    music = tune(5, seconds=30)
    passage, rest = music[: 4 * RATE_HZ], music[4 * RATE_HZ :]
    for other in (rest, tune(6, seconds=26)):
        share = np.linalg.norm(passage) / np.linalg.norm(other)  # what a repeat would score
        assert likeness(other, passage, most_lag=len(other) - 1) < 0.5 * share
