import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.fingerprint.pipeline import audio_to_rows
from earmark.units import RATE_HZ, ROW_S
from tests.support.recognition import NOISES, cut, default_model, music, noise, through_room


def kept_s(*parts):
    """The times of the rows that a database would hold."""
    return np.flatnonzero(audio_to_rows(default_model(), parts).any(axis=1)) * ROW_S


@pytest.mark.parametrize("kind", NOISES)
def test_a_stretch_of_noise_is_not_stored_and_the_music_around_it_is(kind):
    kept = kept_s(music(1, 0, 6), noise(kind, 12), music(1, 6, 12))
    assert not ((kept > 7.5) & (kept < 16.5)).any()
    assert min((kept < 6).sum(), (kept > 18).sum()) >= 11


def test_drums_alone_are_music():
    time_s = np.arange(8 * RATE_HZ) / RATE_HZ
    assert len(kept_s(noise("hiss", 8) * np.exp(-(time_s % 0.4) / 0.05))) >= 17


def test_music_that_was_recorded_through_hum_and_a_room_is_kept():
    assert len(kept_s(through_room(music(2, 0, 8)) + noise("hum", 8) / 2)) >= 17


@settings(max_examples=4)
@given(st.lists(st.floats(0, 1), max_size=8))
def test_any_chunking_finds_the_same_stretches(places):
    audio = np.concatenate([music(1, 0, 2), noise("hiss", 7), music(1, 2, 4)])
    np.testing.assert_array_equal(kept_s(*cut(audio, places)), kept_s(audio))
