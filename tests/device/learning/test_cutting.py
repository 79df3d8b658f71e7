from functools import cache

import numpy as np
import pytest

from earmark.learning.cutting import SideMeter, cut_side
from earmark.learning.titles import Title
from earmark.units import RATE_HZ
from tests.support.recognition import music, silence

SPANS = [(8, 48), (50.5, 90.5), (93.5, 133.5)]


def measured(*parts):
    """As a turntable plays them, with hiss, hum and crackle."""
    side, rng = np.concatenate(parts), np.random.default_rng(0)
    noise = rng.standard_normal(len(side)) * (1 + 60 * (rng.random(len(side)) < 5 / RATE_HZ))
    hum = np.sin(2 * np.pi * 100 * np.arange(len(side)) / RATE_HZ)
    meter = SideMeter()
    meter.push((side + 0.001 * noise + 0.01 * hum).astype(np.float32))
    return meter


@cache
def three_tracks():
    with_a_quiet_passage = np.concatenate([music(2, 0, 17), 0.05 * music(2, 17, 23), music(2, 23)])
    gaps = silence(8), silence(2.5), silence(3), silence(33)
    return measured(gaps[0], music(1), gaps[1], with_a_quiet_passage, gaps[2], music(3), gaps[3])


@cache
def gapless():
    return measured(silence(8), music(1), music(2, 0, 30), silence(10))


@pytest.mark.parametrize("titles", [[], [Title("x")] * 3, [Title("x", 42)] * 3])
def test_a_side_is_cut_at_its_gaps_and_not_at_a_quiet_passage(titles):
    cuts = cut_side(three_tracks(), titles)
    assert np.array(cuts.spans) == pytest.approx(np.array(SPANS), abs=1)
    assert cuts.names == (["x" if titles else None] * 3) and not cuts.disagreement


def test_the_needle_and_the_run_out_are_noticed():
    assert three_tracks().music_from_s == pytest.approx(8, abs=5)
    assert three_tracks().has_ended and not gapless().has_ended


def test_a_long_quiet_passage_is_no_run_out():
    assert not measured(music(1), music(3), 0.05 * music(2)).has_ended


@pytest.mark.parametrize(("count", "tracks"), [(2, 2), (6, 3)])
def test_a_wrong_count_of_titles_is_pointed_out(count, tracks):
    cuts = cut_side(three_tracks(), [Title("x")] * count)
    assert len(cuts.spans) == tracks
    assert cuts.disagreement == f"The list has {count} titles, but 3 were heard."


def test_wrong_lengths_are_pointed_out_and_the_gaps_are_believed():
    cuts = cut_side(three_tracks(), [Title("x", 200)] * 3)
    assert np.array(cuts.spans) == pytest.approx(np.array(SPANS), abs=1)
    assert "add up to 10:00" in cuts.disagreement


def test_a_side_with_no_gaps_is_one_track_unless_there_are_lengths():
    assert len(cut_side(gapless(), [Title("a"), Title("b")]).spans) == 1
    cuts = cut_side(gapless(), [Title("a", 40), Title("b", 30), Title("on side two", 200)])
    assert np.array(cuts.spans) == pytest.approx(np.array([(8, 48), (48, 78)]), abs=1.5)
    assert cuts.names == ["a", "b"] and "first 2 of 3" in cuts.disagreement


def test_a_file_that_is_all_music_is_kept_whole():
    assert cut_side(measured(music(1))).spans == [(0, pytest.approx(40, abs=0.5))]


@pytest.mark.parametrize("seconds", [0.1, 30])
def test_hum_and_crackle_alone_are_no_track(seconds):
    meter = measured(silence(seconds))
    assert meter.music_from_s is None and cut_side(meter).spans == []


def test_with_titles_a_gap_is_found_under_a_sound_in_the_room():
    whine = 0.004 * np.sin(2 * np.pi * 700 * np.arange(3 * RATE_HZ) / RATE_HZ)
    meter = measured(silence(8), music(1), whine, music(2), silence(10))
    cuts = cut_side(meter, [Title("a"), Title("b")])
    assert np.array(cuts.spans) == pytest.approx(np.array([(8, 48), (51, 91)]), abs=1)


def test_of_two_like_gaps_the_titles_take_the_one_that_leaves_tracks_of_like_length():
    with_a_rest = np.concatenate([music(1, 0, 18), silence(3), music(2, 0, 30)])
    meter = measured(silence(8), with_a_rest, silence(3), music(3), music(3, 0, 10), silence(10))
    cuts = cut_side(meter, [Title("a"), Title("b")])
    assert [start for start, _ in cuts.spans] == pytest.approx([8, 62], abs=1)


@pytest.mark.parametrize("room", [0, 1e-4])
@pytest.mark.parametrize("gap_s", [0, 3])
def test_the_quiet_after_the_arm_lifts_is_not_taken_for_the_groove(room, gap_s):
    meter = measured(silence(8), music(1), silence(gap_s), music(2), silence(5))
    before = cut_side(meter).spans
    meter.push(room * np.random.default_rng(0).standard_normal(15 * RATE_HZ, np.float32))
    assert np.array(cut_side(meter).spans) == pytest.approx(np.array(before), abs=1)
    assert before[0][0] == pytest.approx(8, abs=1) and len(before) == 1 + bool(gap_s)
