from functools import cache
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.fingerprint.mclt import Spectra
from earmark.search.heard import SKIMMING, THOROUGH, USUAL, Heard, Neighbours, look_up
from earmark.search.matcher import Matcher, tempo_doubt
from earmark.search.stream import HeardStream
from earmark.search.voting import vote
from earmark.units import STEP_S, STEPS_PER_ROW
from tests.support.recognition import (
    library_of,
    music,
    spy_on_neighbours,
    three_tunes,
    through_room,
)

STARTS = np.array([0, 400, 900, 1200])


@cache
def matcher():
    return Matcher(three_tunes())


@given(st.integers(40, 150), st.floats(0.92, 1.08), st.integers(0, 2000))
def test_votes_find_a_line_at_any_tempo_among_chance_neighbours(steps, tempo, origin):
    rng = np.random.default_rng(origin)
    rows = rng.integers(STARTS[-1], size=(steps, 8))
    rows[:, 0] = STARTS[1] + np.rint((origin + tempo * np.arange(steps)) / STEPS_PER_ROW)
    heard = Heard(np.zeros((steps, 2)), *np.ones((3, steps)))
    found = vote(heard, Neighbours(rows, np.zeros(rows.shape)), STARTS, tempo=1)
    assert found.tracks[0] == 1
    middle = found.origins[0] + found.tempi[0] * steps / 2
    assert middle == pytest.approx(origin + tempo * steps / 2, abs=2.5)
    assert found.tempi[0] == pytest.approx(tempo, abs=6 / steps)


def test_a_stream_gives_the_same_places_however_often_it_is_judged():
    stream = HeardStream(matcher())
    for power in np.array_split(Spectra().push(through_room(music(3, 4, 24))), 7):
        stream.push(power)
        for steps in (20, 60, 200):
            verdict = stream.judge(steps)
            start_s = 4 + max(0, stream.steps - steps) * STEP_S
            assert (verdict.track, verdict.speed) == (2, 1)
            assert verdict.offset_s == pytest.approx(start_s, abs=0.1)


@given(st.lists(st.integers(1, 30), min_size=1, max_size=4), st.sampled_from([USUAL, SKIMMING]))
def test_windows_looked_up_together_keep_their_own_neighbours(lengths, effort):
    heard = matcher().hear(Spectra().push(music(1, 3, 7)))
    windows = [heard[start : start + length] for start, length in enumerate(lengths)]
    for window, together in zip(windows, look_up(three_tunes(), windows, effort), strict=True):
        alone = matcher().neighbours(window, effort)
        assert np.sort(together.cosines) == pytest.approx(np.sort(alone.cosines), abs=1e-5)


@pytest.mark.parametrize("efforts", [[USUAL], [USUAL, THOROUGH], [SKIMMING, USUAL, THOROUGH]])
def test_a_stream_looks_each_step_up_once_for_each_effort(efforts, monkeypatch):
    stream, asked = HeardStream(matcher()), spy_on_neighbours(three_tunes(), monkeypatch)
    for power in np.array_split(Spectra().push(through_room(music(3, 4, 24))), 5):
        stream.push(power)
        for steps, effort in product((20, 200), efforts):
            start_s = 4 + max(0, stream.steps - steps) * STEP_S
            assert stream.judge(steps, effort=effort).offset_s == pytest.approx(start_s, abs=0.1)
    once = {(each.neighbours, each.reach): stream.steps / each.pooled_steps for each in efforts}
    assert asked == pytest.approx(once, rel=0.1)


def test_doubt_falls_on_another_pitch_unless_it_is_expected():
    heard = matcher().hear(Spectra().push(music(1, 3, 7)), 0.1)
    neighbours = matcher().neighbours(heard)
    assert matcher().judge(heard, neighbours, pitch=0.1).doubt > 0
    assert matcher().judge(heard, neighbours, pitch=0.1, expected=True).doubt == 0


def test_another_edit_of_the_recording_is_a_rival_and_other_music_is_not():
    library = library_of(album=music(1, 0, 15), other=music(2, 0, 15), edit=music(1, 2, 15))
    verdict = Matcher(library).search(Spectra().push(music(1, 5, 10)))
    places = dict([*reversed(verdict.rivals), (verdict.track, verdict.offset_s)])
    assert places == pytest.approx({0: 5, 2: 3}, abs=0.05)


def test_key_lock_is_doubted_most_where_it_could_be_the_same_piece_played_again():
    assert tempo_doubt(0, 1, 0.3, 20) == tempo_doubt(1, 1.06, 0.3, 20) == 0
    clear = tempo_doubt(0, 1.06, 0.7, 54)
    assert 0 < clear < min(tempo_doubt(0, 1.06, 0.7, 20), tempo_doubt(0, 1.06, 0.3, 54))
