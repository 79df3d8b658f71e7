import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.audio.files import beginning, stream_file
from earmark.describe.description import describe
from earmark.describe.passages import Passages
from earmark.describe.viterbi import viterbi
from earmark.units import RATE_HZ
from earmark_export.distortions import synthetic
from earmark_tools.tunes import tune
from tests.support.analysis import IN_A_MINOR, play, steady

TIME_S = np.arange(20 * RATE_HZ) / RATE_HZ
NOISE = np.random.default_rng(0).standard_normal(len(TIME_S), np.float32) / 10


def f_measure(truth, found):
    hits = (np.abs(truth[:, None] - np.array(found)).min(axis=1) < 0.07).sum()
    return 2 * hits / (len(truth) + len(found))


def chord_at(description, time_s):
    return next(each.chord for each in description.chords if each.start <= time_s < each.end)


@pytest.mark.parametrize("bpm", [72, 96.5, 120, 151])
def test_a_steady_tempo_is_found_with_its_beats(bpm):
    found = describe([play(steady(bpm), drums=True)])
    assert found.tempo == pytest.approx(bpm, abs=0.5)
    assert f_measure(steady(bpm), found.beats) > 0.95


@pytest.mark.parametrize(
    ("intervals", "manner"),
    [
        pytest.param(np.linspace(0.7, 0.42, 48), {}, id="speeding up"),
        pytest.param(0.6 + 0.09 * np.sin(np.arange(40) / 2), {"offbeat": 0.5}, id="rubato"),
        pytest.param(np.full(48, 0.45), {"offbeat": 0.67}, id="swing"),
        pytest.param(np.full(36, 0.65), {"attack_s": 0.12}, id="soft onsets"),
        pytest.param(np.repeat([0.66, 0.46], 32), {"drums": True}, id="a new tempo"),
    ],
)
def test_beats_follow_the_player(intervals, manner):
    beats = np.cumsum(intervals)
    assert f_measure(beats, describe([play(beats, **manner)]).beats) > 0.9


@pytest.mark.parametrize("cents", [0, -40, 35])
def test_chords_and_key_are_right_however_it_is_tuned(cents):
    beats = steady(120, 16.5)
    found = describe([play(beats, cents=cents, drums=True)])
    assert found.key == "A minor"
    assert found.tuning == pytest.approx(cents, abs=6)
    assert tuple(chord_at(found, time_s) for time_s in beats[2:32:4]) == IN_A_MINOR
    assert [each.end for each in found.chords[:-1]] == [each.start for each in found.chords[1:]]
    assert (found.chords[0].start, found.chords[-1].end) == (0, round(found.duration, 3))


def test_a_major_key_is_told_from_its_relative_minor():
    chords = ("Eb:maj", "Bb:maj", "C:min", "Ab:maj", "Eb:maj", "Ab:maj", "Bb:maj", "Eb:maj")
    assert describe([play(steady(120, 16.5), chords)]).key == "Eb major"


def test_silence_within_music_has_no_beats_and_no_chord():
    music = play(steady(120, 12))
    found = describe([music, np.zeros(8 * RATE_HZ, np.float32), music])
    assert found.tempo == pytest.approx(120, abs=0.5)
    assert not [beat for beat in found.beats if 12.5 < beat < 19.5]
    assert chord_at(found, 16) == "N"


def test_a_click_track_has_a_tempo_but_no_key():
    found = describe([NOISE * (TIME_S % 0.6 < 0.01)])
    assert (found.tempo, found.key, found.chords) == (pytest.approx(100, abs=0.5), None, [])


@pytest.mark.parametrize(
    "sound",
    [
        pytest.param(NOISE[:0], id="nothing"),
        pytest.param(NOISE[:100], id="an instant"),
        pytest.param(0 * NOISE, id="silence"),
        pytest.param(NOISE, id="hiss"),
        pytest.param(np.sin(2 * np.pi * 440 * TIME_S), id="a tone"),
        pytest.param(TIME_S * 50 % 1 - 0.5 + NOISE / 10, id="mains hum"),
        pytest.param(synthetic.voice(len(TIME_S), np.random.default_rng(0)), id="talk"),
    ],
)
def test_what_is_not_music_gets_no_guess(sound):
    found = describe([sound.astype(np.float32)])
    assert (found.tempo, found.beats, found.key, found.chords) == (None, [], None, [])


def test_recorded_speech_and_noise_get_no_guess(shared):
    for kind in ("speech", "noise"):
        for path in (shared / "audio/test" / kind).iterdir():
            found = describe([beginning(stream_file(path), seconds=30)])
            assert (found.tempo, found.key) == (None, None), path.name


def test_gain_changes_nothing():
    music = play(steady(110, 16), drums=True)
    clean, found = describe([music]), describe([music / 100])
    assert (found.tempo, found.key) == (clean.tempo, clean.key)
    assert found.beats == pytest.approx(clean.beats, abs=0.01)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 12 * RATE_HZ), max_size=6))
def test_passages_do_not_depend_on_the_chunks(cuts):
    def onsets(chunks):
        stage = Passages()
        passages = [passage for chunk in chunks for passage in stage.push(chunk)] + stage.finish()
        return np.concatenate([passage.onsets for passage in passages])

    music = NOISE[: 12 * RATE_HZ]
    np.testing.assert_allclose(onsets(np.split(music, sorted(cuts))), onsets([music]), atol=1e-3)


@given(st.integers(0, 8 * RATE_HZ))
def test_a_clip_of_any_length_gets_an_orderly_answer(length):
    found = describe([_TUNE[:length]])
    assert found.beats == sorted(set(found.beats))
    assert all(0 <= beat <= length / RATE_HZ for beat in found.beats)
    assert all(each.start < each.end for each in found.chords)
    assert (bool(found.tempo), bool(found.key)) == (bool(found.beats), bool(found.chords))


_TUNE = tune(5, seconds=8)


@given(st.integers(0, 1000))
def test_viterbi_finds_the_best_of_all_paths(seed):
    scores, moves = np.split(np.random.default_rng(seed).normal(size=(7, 3)), [4])

    def total(path):
        return scores[range(4), path].sum() + moves[path[1:], path[:-1]].sum()

    assert total(viterbi(scores, moves)) == max(total(np.array(p)) for p in np.ndindex(3, 3, 3, 3))
