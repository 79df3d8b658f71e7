import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

from earmark.cli.main import main
from earmark.cli.similar import playlist
from earmark.events import Track
from earmark.units import RATE_HZ
from tests.support import databases


@pytest.fixture
def similar(library, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("clip.wav", library.tunes[2].clip(5, 15) / 4, RATE_HZ)
    return lambda *words: main(["similar", "--db", str(library.db), *map(str, words)])


def test_a_clip_sounds_most_like_its_own_track(similar, capsys):
    soundfile.write("quiet.wav", np.zeros(3 * RATE_HZ), RATE_HZ)
    assert similar("--json", "-n", 3, "gone.wav", "clip.wav", "quiet.wav") == 2
    gone, clip, quiet = map(json.loads, capsys.readouterr().out.splitlines())
    assert gone == {"query": "gone.wav", "similar": [], "genre": None, "error": "no such file"}
    assert quiet == {"query": "quiet.wav", "similar": [], "genre": None}
    assert len(clip["similar"]) == 3
    assert clip["similar"][0]["track"]["title"] == "Cobalt"


@pytest.mark.parametrize("root", [".", ".."], ids=["the folder", "its parent"])
def test_the_playlist_names_files_that_exist(similar, library, capsys, root):
    assert similar("--m3u", "like.m3u", "--music-root", library.music / root, "clip.wav") == 0
    header, *lines = Path("like.m3u").read_text().splitlines()
    assert (header, lines[0]) == ("#EXTM3U", "#EXTINF:40,Earmark - Cobalt")
    assert sorted(map(Path, lines[1::2])) == [tune.path for tune in library.tunes]
    out, err = capsys.readouterr()
    assert "Earmark - Cobalt" in out.splitlines()[1]
    assert not err


def test_a_playlist_that_would_not_play_is_pointed_out(similar, capsys):
    similar("--m3u", "like.m3u", "clip.wav")
    assert "4 of its 4 files were not found" in capsys.readouterr().err


def test_a_recording_is_never_overwritten_by_the_playlist(similar, capsys):
    assert similar("--m3u", "clip.wav", "clip.wav") == 2
    assert "not a playlist" in capsys.readouterr().err
    assert soundfile.info("clip.wav").duration == 15


def test_a_tag_or_file_name_cannot_add_a_line_to_the_playlist():
    track = Track("id", "One\n/two.mp3", None, None, 1, "music/a\nb.mp3")
    assert playlist([(track, Path("/music/a\nb.mp3"))]).splitlines() == [
        b"#EXTM3U",
        b"#EXTINF:1,One /two.mp3",
        b"file:///music/a%0Ab.mp3",
    ]


def test_a_database_without_timbre_models_says_how_to_get_them(tmp_path, capsys):
    databases.write(tmp_path, databases.entries([0], 2))
    assert main(["similar", "--db", str(tmp_path), "clip.wav"]) == 2
    assert "Run export-db" in capsys.readouterr().err
