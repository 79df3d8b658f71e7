import json

import numpy as np
import pytest
import soundfile

from earmark.cli.main import main
from earmark.units import RATE_HZ
from tests.support.analysis import play, steady


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("song.wav", play(steady(120, 16.5), drums=True), RATE_HZ)
    soundfile.write("quiet.wav", np.zeros(3 * RATE_HZ), RATE_HZ)


def test_json_has_a_line_for_each_file_even_an_unreadable_one(capsys):
    assert main(["describe", "--json", "gone.wav", "song.wav", "quiet.wav"]) == 2
    out, err = capsys.readouterr()
    gone, song, quiet = map(json.loads, out.splitlines())
    assert gone["error"] == "no such file"
    assert "gone.wav: no such file" in err
    assert (song["query"], round(song["tempo"]), song["key"]) == ("song.wav", 120, "A minor")
    assert {"start", "end", "chord"} == set(song["chords"][0])
    assert [quiet[name] for name in ("tempo", "beats", "key", "chords")] == [None, [], None, []]


def test_the_summary_reads_as_a_musician_would_write_it(capsys):
    assert main(["describe", "song.wav", "quiet.wav"]) == 0
    out = capsys.readouterr().out
    assert "BPM, A minor" in out
    assert "Am Dm E Am F G E Am" in out
    assert "quiet.wav: no tempo, no key" in out


def test_lab_files_hold_the_same_answer_and_namesakes_get_their_own(tmp_path, capsys):
    (tmp_path / "quiet.wav").rename("Song.wave")
    main(["describe", "--json", "--lab", "labs", "song.wav", "Song.wave"])
    song = json.loads(capsys.readouterr().out.splitlines()[0])
    assert np.loadtxt("labs/song.beats.lab").tolist() == song["beats"]
    rows = [
        line.split("\t") for line in (tmp_path / "labs/song.chords.lab").read_text().splitlines()
    ]
    assert [{"start": float(a), "end": float(b), "chord": c} for a, b, c in rows] == song["chords"]
    assert (tmp_path / "labs/Song-2.chords.lab").read_text() == "0.000\t3.000\tN\n"


def test_the_plot_names_the_chords_and_takes_a_file_name_as_text(tmp_path):
    (tmp_path / "song.wav").rename(r"$\oops$ 歌.wav")
    assert main(["describe", "--plot", "out.svg", r"$\oops$ 歌.wav"]) == 0
    assert "<!-- Dm -->" in (tmp_path / "out.svg").read_text()
    assert main(["describe", "--plot", "plots", "quiet.wav"]) == 0
    assert (tmp_path / "plots/quiet.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--plot", "one.png", "song.wav", "quiet.wav"], "Give --plot a folder"),
        (["--plot", "song.wav", "quiet.wav"], "song.wav is a file"),
    ],
)
def test_an_output_that_cannot_work_is_refused_first(capsys, words, cause):
    assert main(["describe", *words]) == 2
    out, err = capsys.readouterr()
    assert not out
    assert cause in err
