import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.similar.distance import log_divergences, signature
from earmark.similar.timbre import Timbre, model_to_gaussians
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.analysis import made_up_model, model_of

MUSIC = tune(0, seconds=8)


def apart(ours, theirs):
    return log_divergences(signature(ours)[None], signature(theirs)[None])[0, 0]


@settings(max_examples=8)
@given(st.lists(st.integers(0, len(MUSIC)), max_size=6))
def test_the_model_does_not_depend_on_the_chunks(cuts):
    timbre = Timbre()
    for chunk in np.split(MUSIC, sorted(cuts)):
        timbre.push(chunk)
    assert apart(timbre.finish(), model_of(MUSIC)).max() < 0.01


def test_gain_and_silence_are_not_timbre():
    quieter = np.pad(MUSIC / 30, 512 * 100)
    assert apart(model_of(quieter), model_of(MUSIC)).max() < 0.2
    assert apart(model_of(tune(1, seconds=8)), model_of(MUSIC)).min() > 0.5


def test_silence_and_an_instant_have_no_model():
    assert [model_of(sound) for sound in (0 * MUSIC, MUSIC[:RATE_HZ], MUSIC[:0])] == [None] * 3


@pytest.mark.parametrize("sound", [np.ones(40_000), np.sin(np.arange(40_000))], ids=["DC", "tone"])
def test_a_sound_that_never_changes_is_at_a_finite_distance(sound):
    model = model_of(sound.astype(np.float32))
    assert np.isfinite(apart(model, model_of(MUSIC))).all()
    assert apart(model, model).max() < 0.1


@given(st.integers(0, 50), st.integers(0, 50))
def test_divergences_are_those_of_the_textbook(first, second):
    def one_way(mean, covariance, other_mean, other_covariance):
        precision, gap = np.linalg.inv(other_covariance), other_mean - mean
        volumes = np.linalg.slogdet(other_covariance)[1] - np.linalg.slogdet(covariance)[1]
        return (np.trace(precision @ covariance) + gap @ precision @ gap - len(mean) + volumes) / 2

    models = made_up_model(first), made_up_model(second)
    spaces = zip(*map(model_to_gaussians, models), strict=True)
    expected = [one_way(*a, *b) + one_way(*b, *a) for a, b in spaces]
    assert np.expm1(apart(*models)) == pytest.approx(expected, abs=1e-3, rel=1e-4)
