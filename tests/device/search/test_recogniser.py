import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.search.calibration import SENSITIVITIES, Calibration
from earmark.search.recogniser import Recogniser
from earmark.units import RATE_HZ
from earmark_export.distortions.shaping import change_speed
from tests.support.recognition import (
    background,
    cut,
    default_model,
    library_of,
    music,
    silence,
    three_tunes,
    through_room,
)


def identify(*parts, library=None):
    return Recogniser(library or three_tunes()).identify(parts)


@given(st.floats(0, 35))
def test_a_clip_is_placed_wherever_it_starts(start_s):
    match = identify(music(2, start_s, start_s + 3))
    assert (match.track.id, match.speed) == ("two", 1)
    assert match.offset == pytest.approx(start_s, abs=0.04)


def test_a_clip_is_found_through_a_room_and_a_crowd():
    match = identify(through_room(music(3, 10, 18), snr_db=0))
    assert match.track.id == "three"
    assert match.offset == pytest.approx(10, abs=0.1)
    assert 0.99 < match.confidence < 1


@pytest.mark.parametrize("lead_s", [2, 11, 30])
def test_a_clip_that_starts_before_the_track_has_a_negative_offset(lead_s):
    match = identify(background("noise", lead_s), music(1, 0, 4))
    assert match.offset == pytest.approx(-lead_s, abs=0.1)


@pytest.mark.parametrize("speed", [0.96, 0.975, 0.99, 1.008, 1.025, 1.04])
def test_a_turntable_is_recognised_and_its_speed_reported(speed):
    match = identify(through_room(change_speed(music(1, 20, 26), speed)))
    assert match.track.id == "one"
    assert match.speed == pytest.approx(speed, abs=0.004)
    assert match.offset == pytest.approx(20, abs=0.15)


@settings(max_examples=5)
@given(st.lists(st.floats(0, 1), max_size=8))
def test_any_chunking_gives_the_same_match(places):
    clip = np.concatenate([silence(13), music(1, 5, 9)])
    assert identify(*cut(clip, places)) == identify(clip)


def test_reading_stops_once_the_answer_is_sure():
    chunks = iter(np.array_split(music(1), 40))
    assert Recogniser(three_tunes()).identify(chunks).offset == 0
    assert len(list(chunks)) > 20


@pytest.mark.parametrize("kind", ["talker", "crowd", "noise"])
def test_backgrounds_match_nothing(kind):
    assert identify(background(kind, 10)) is None


@pytest.mark.parametrize("samples", [0, 1, 2047, 2048, 3000, 5 * RATE_HZ])
def test_silence_and_scraps_match_nothing(samples):
    assert identify(np.zeros(samples, np.float32)) is None
    assert identify(music(1, 3)[: min(samples, 3000)]) is None


@pytest.mark.parametrize("copies", [1, 2, 4])
def test_a_library_of_one_recording_knows_it_and_nothing_else(copies):
    library = library_of(**{f"copy{n}": music(1, n * 0.13, 15) for n in range(copies)})
    assert identify(through_room(music(1, 4, 9)), library=library)
    assert identify(through_room(music(4, 4, 9)), library=library) is None


def test_an_exact_loop_is_placed_at_its_first_time_round():
    loop = music(1)[: 10 * 5120]  # a whole number of rows
    match = identify(np.tile(loop, 2)[20_000:60_000], library=library_of(loop=np.tile(loop, 4)))
    assert match.offset == pytest.approx(20_000 / RATE_HZ, abs=0.05)


def test_a_stream_and_a_lower_sensitivity_each_ask_for_more():
    rule = Calibration.of(default_model())
    clips = [rule.clip_thresholds[name] for name in SENSITIVITIES]
    assert clips == sorted(set(clips), reverse=True)
    assert all(rule.stream_thresholds[name] > rule.clip_thresholds[name] for name in SENSITIVITIES)
