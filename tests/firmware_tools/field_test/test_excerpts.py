import numpy as np
import pytest
import soundfile

from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.units import RATE_HZ
from earmark_tools.field_test import excerpts
from earmark_tools.field_test.excerpts import find_sources
from tests.support.outputs import track

TRACKS = [track(title, duration=8.0) for title in ("Amber", "Birch", "Broken", "Silent", "Gone")]


@pytest.fixture
def music(tmp_path):
    folder = tmp_path / "music"
    folder.mkdir()
    noise = np.random.default_rng(0).uniform(-1, 1, 8 * RATE_HZ)
    for title, gain in {"Amber": 0.9, "Birch": 0.02, "Silent": 0}.items():
        soundfile.write(folder / f"{title}.flac", gain * noise, RATE_HZ)
    (folder / "Broken.flac").write_text("not music")
    return folder


def select(music, seed):
    sources = find_sources(TRACKS, music)
    slots = [(0, True)] * 4
    return [e for e, _ in excerpts.select(slots, sources, [], seed, seconds=3, rate_hz=RATE_HZ)]


def test_the_selection_is_seeded_levelled_and_leaves_out_what_cannot_be_played(music, capsys):
    chosen = select(music, 1)
    assert sorted(each.track.title for each in chosen) == ["Amber", "Amber", "Birch", "Birch"]
    assert [each.samples.std() for each in chosen] == pytest.approx([0.1] * 4, rel=0.02)
    assert capsys.readouterr().err.count("Left out") == 2
    offsets = [[each.offset for each in select(music, seed)] for seed in (1, 2)]
    assert offsets[0] == [each.offset for each in chosen] != offsets[1]


def test_the_music_may_be_given_by_its_parent_or_under_another_name(music, tmp_path):
    assert len(find_sources(TRACKS, tmp_path)) == 4
    assert len(find_sources(TRACKS, music.rename(tmp_path / "moved"))) == 4
    with pytest.raises(EarmarkError, match="folder that was exported"):
        find_sources(TRACKS, tmp_path)


def test_every_volume_gets_known_and_unknown_music_early():
    slots = excerpts.schedule([0, -10, 0], 2)
    assert slots == [(0, True), (-10, True), (0, False), (-10, False), (0, True), (-10, True)]


def test_tracks_that_share_a_file_are_left_out(tmp_path):
    for name in ("side.flac", "single.flac"):
        (tmp_path / name).touch()
    names = ("side", "side", "single")
    tracks = [
        Track(str(n), "", None, None, 9, f"music/{name}.flac") for n, name in enumerate(names)
    ]
    assert [source.track for source in find_sources(tracks, tmp_path)] == tracks[2:]
    with pytest.raises(EarmarkError, match="cue sheet"):
        find_sources(tracks[:2], tmp_path)
