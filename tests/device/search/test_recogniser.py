from dataclasses import replace

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.errors import EarmarkError
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import DEFAULT_MODEL, Model
from earmark.fingerprint.pipeline import fingerprint_clip
from earmark.search.calibration import SENSITIVITIES, Calibration
from earmark.search.library import MemoryLibrary
from earmark.search.matcher import Matcher
from earmark.search.pitch import likely_pitches
from earmark.search.recogniser import Recogniser
from earmark.units import RATE_HZ, STEPS_PER_ROW, pitch_to_speed
from earmark_export.distortions.shaping import change_speed, change_tempo
from tests.released import FIXTURES
from tests.support.recognition import (
    NOISES,
    background,
    cut,
    default_model,
    library_of,
    music,
    noise,
    silence,
    spy_on_neighbours,
    three_tunes,
    through_room,
)

FAINT_DB = -18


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


@pytest.mark.parametrize("speed", [0.92, 0.96, 0.975, 0.99, 1.008, 1.025, 1.04, 1.06, 1.08])
def test_a_turntable_is_recognised_and_its_speed_reported(speed):
    match = identify(through_room(change_speed(music(1, 20, 26), speed)))
    assert match.track.id == "one"
    assert match.speed == pytest.approx(speed, abs=0.004)
    assert match.pitch == pytest.approx(12 * np.log2(speed), abs=0.08)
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


def on_a_deck(samples, *, tempo, pitch):
    """`tempo` and `pitch` apart, as with key lock or a key shift."""
    speed = pitch_to_speed(pitch)
    return change_speed(change_tempo(samples, tempo / speed, np.random.default_rng(0)), speed)


@pytest.mark.parametrize(
    ("tempo", "pitch"), [(0.92, 0), (1.04, 0), (1.08, 0), (1, 1), (1, -1), (1, 0.5), (1.05, -1)]
)
def test_tempo_and_pitch_are_found_apart(tempo, pitch):
    match = identify(through_room(on_a_deck(music(2, 10, 18), tempo=tempo, pitch=pitch)))
    assert match.track.id == "two"
    assert match.speed == pytest.approx(tempo, abs=0.008)
    assert match.pitch == pytest.approx(pitch, abs=0.1)
    assert match.offset == pytest.approx(10, abs=0.15)


def test_a_record_that_is_out_of_tune_is_found_on_a_fast_turntable_too():
    sharp = change_speed(music(1, 0, 15), pitch_to_speed(0.4))
    match = identify(through_room(change_speed(sharp, 1.05)[:60_000]), library=library_of(a=sharp))
    assert match.speed == pytest.approx(1.05, abs=0.004)


@pytest.mark.parametrize("pitch", [0, 0.3, -0.45, 1.2])
def test_the_pitches_worth_trying_include_the_true_one(pitch):
    power = Spectra().push(through_room(change_speed(music(3, 5, 10), pitch_to_speed(pitch))))
    pitches = likely_pitches(power)
    assert min(abs(each - pitch) for each in [0, *pitches]) < 0.1
    assert len(pitches) <= (4 if pitch == 0 else 6)


def test_a_deck_is_found_in_noise_that_hides_its_tuning(monkeypatch):
    monkeypatch.setattr("earmark.search.pitch._SALIENT", np.inf)
    clip = through_room(change_speed(music(1, 20, 26), 1.06), snr_db=-10)
    matcher = Matcher(three_tunes())
    assert not matcher.is_clear(matcher.hear(Spectra().push(clip)))
    assert identify(clip).speed == pytest.approx(1.06, abs=0.01)


def test_music_too_faint_for_any_short_window_is_named_from_a_long_one():
    clip = through_room(music(2), snr_db=FAINT_DB)
    assert not any(identify(part) for part in np.array_split(clip, 4))
    match = identify(clip)
    assert match.track.id == "two"
    assert match.offset == pytest.approx(0, abs=0.15)
    assert identify(through_room(music(4), snr_db=FAINT_DB)) is None


@pytest.mark.parametrize(("snr_db", "most"), [(FAINT_DB, 128), (12, 32)])
def test_only_a_faint_long_clip_takes_more_neighbours(snr_db, most, monkeypatch):
    asked = spy_on_neighbours(three_tunes(), monkeypatch)
    assert identify(through_room(music(4, 0, 20), snr_db=snr_db)) is None
    assert max(count for count, _ in asked) == most


@pytest.mark.parametrize("kind", NOISES)
@pytest.mark.parametrize("model", [DEFAULT_MODEL, *(FIXTURES / "float32").glob("model-*")])
def test_noise_that_an_older_export_stored_matches_no_other_noise(kind, model):
    model, audio = Model.load(model), np.concatenate([noise(kind, 20), music(1, 0, 10)])
    rows = fingerprint_clip(model, Spectra().push(audio)).vectors[::STEPS_PER_ROW]
    library = MemoryLibrary(model, [(three_tunes().track(0), rows)])
    for seconds in (2, 4, 10):
        assert identify(noise(kind, seconds, seed=seconds), library=library) is None
    assert identify(music(1, 2, 6), library=library).offset == pytest.approx(22, abs=0.1)


@pytest.mark.parametrize("kind", NOISES)
def test_a_stretch_of_noise_does_not_even_match_itself(kind):
    audio = np.concatenate([noise(kind, 12), music(1, 0, 5)])
    assert identify(audio[2 * RATE_HZ : 10 * RATE_HZ], library=library_of(live=audio)) is None


def test_a_bare_array_of_stereo_integers_at_another_rate_is_a_clip():
    mono = soxr.resample(music(2, 12, 16), RATE_HZ, 44_100)
    stereo = (20_000 * np.stack([mono, mono], axis=1)).astype(np.int16)
    recogniser = Recogniser(three_tunes())
    for clip in (stereo, np.array_split(stereo, 7)):
        assert recogniser.identify(clip, rate_hz=44_100).offset == pytest.approx(12, abs=0.04)
    assert recogniser.identify(music(2, 12, 16)) == identify(music(2, 12, 16))


def test_a_file_name_is_no_clip():
    with pytest.raises(EarmarkError, match="stream_file"):
        Recogniser(three_tunes()).identify("clip.wav")


def test_four_times_the_rows_of_calibration_halve_the_odds(monkeypatch):
    library, power = three_tunes(), Spectra().push(music(1, 5, 10))
    usual = Matcher(library).search(power)
    rule = replace(Calibration.of(library.model), most_rows=library.starts[-1] / 4)
    monkeypatch.setattr(Calibration, "of", lambda _: rule)
    assert Matcher(library).search(power).log_odds == pytest.approx(usual.log_odds - np.log(2))
