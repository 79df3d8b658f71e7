import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.export_duplicates import is_merged, sketch
from earmark.units import RATE_HZ
from earmark_export.duplicates.identities import Shortlist
from earmark_export.duplicates.sketch import PROFILE_SIZE
from tests.support.encoding import save
from tests.support.exporting import song, write_song

SONG, OTHER = song(1, 20), song(2, 20)


def seconds(count):
    return round(count * RATE_HZ)


def after_silence(samples, lead_in_s):
    return np.r_[np.zeros(seconds(lead_in_s), np.float32), samples]


def overdubbed():
    mixed = SONG.copy()
    mixed[seconds(8) : seconds(11)] += OTHER[: seconds(3)] / 3
    return mixed


@given(st.floats(0, 10), st.floats(0, 10), st.floats(0.01, 1), st.floats(0, 1.5))
def test_neither_lead_in_nor_gain_nor_a_trimmed_start_hides_a_copy(before, after, gain, cut):
    copy = np.pad(gain * SONG[seconds(cut) :], (seconds(before), seconds(after)))
    assert is_merged(sketch(SONG), sketch(copy))


@pytest.mark.parametrize(
    "version",
    [
        pytest.param(OTHER, id="another tune"),
        pytest.param(SONG[: seconds(15)], id="radio edit"),
        pytest.param(np.delete(SONG, np.s_[seconds(9) : seconds(10)]), id="a bar cut"),
        pytest.param(np.r_[SONG[: seconds(18)], OTHER[: seconds(2)]], id="another ending"),
        pytest.param(np.r_[SONG, OTHER[: seconds(5)]], id="extended mix"),
        pytest.param(overdubbed(), id="overdub"),
        pytest.param(SONG * (np.arange(len(SONG)) // seconds(0.4) != 20), id="a word muted"),
    ],
)
def test_a_version_that_shares_only_part_is_not_a_copy(version):
    assert not is_merged(sketch(SONG), sketch(version))
    assert not is_merged(sketch(version), sketch(SONG))


def test_two_stretches_of_rain_are_not_one_recording():
    first, second = np.random.default_rng(0).normal(0, 0.1, (2, seconds(10)))
    assert not is_merged(sketch(first), sketch(second))


def test_few_recordings_are_compared_however_many_are_alike():
    profile = bytes(range(PROFILE_SIZE))
    shortlist = Shortlist((str(number), 1000 + number, profile) for number in range(500))
    for number in range(499):
        shortlist.offer(str(number))
    candidates = shortlist.candidates("499")
    assert len(candidates) == 6 and all(int(name) >= 499 - 64 for name in candidates)


def test_copies_become_one_track_named_by_the_tagged_one_and_are_reported(export):
    album = write_song(export.music / "album.flac", SONG, title="Song")
    mp3 = save(export.music / "a.mp3", SONG, "mp3", rate_hz=22_050, write_xing="0")
    compilation = write_song(export.music / "best of.wav", after_silence(SONG / 2, 1.23))
    write_song(export.music / "edit.flac", SONG[: seconds(14)])
    assert set(export(export.music)) == {"music/album.flac", "music/edit.flac"}
    for copy in (mp3, compilation):
        assert f"duplicate {copy}: the same recording as {album}" in export.out
    assert "2 duplicates" in export.out


def test_an_id_outlives_the_copy_that_had_it_first(export):
    export.add(5)
    first = save(export.music / "first.mp3", SONG, "mp3", rate_hz=22_050)
    track = export(export.music)["music/first.mp3"]

    better = write_song(export.music / "better.flac", after_silence(SONG, 0.7), title="Song")
    merged = export()["music/first.mp3"]
    assert (merged.id, merged.title, merged.duration) == (track.id, "Song", track.duration)

    first.unlink()
    assert export()["music/better.flac"].id == track.id and export.decoded == []

    parked = better.rename(export.root / "parked")
    assert len(export()) == 1
    parked.rename(better)
    assert export()["music/better.flac"].id == track.id


def test_a_file_replaced_by_another_encoding_keeps_its_id(export):
    old = write_song(export.music / "a.flac", SONG)
    (track,) = export(export.music).values()
    old.unlink()
    save(export.music / "a.m4a", SONG, "aac", rate_hz=22_050)
    assert export()["music/a.m4a"].id == track.id
