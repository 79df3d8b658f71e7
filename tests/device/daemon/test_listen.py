import csv
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from earmark.cli.main import main
from earmark.events import Ended, Neighbour, Started, Track, Unrecognised
from earmark.outputs import console
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.daemon import summarise

PLAYS = [("started", "Amber"), ("ended", "Amber"), ("started", "Birch"), ("ended", "Birch")]
TIME = "2026-01-31T20:15:02Z"


@pytest.fixture(scope="module")
def evening(library, tmp_path_factory):
    amber, birch = library.tunes[:2]
    path = tmp_path_factory.mktemp("evening") / "evening.wav"
    parts = [amber.clip(0, 15), np.zeros(5 * RATE_HZ), birch.clip(10, 15)]
    soundfile.write(path, np.concatenate(parts), RATE_HZ)
    return path


@pytest.fixture
def listen(library, capsys):
    def listen(*flags, status=0):
        assert main(["listen", "--db", str(library.db), *map(str, flags)]) == status
        return capsys.readouterr()

    return listen


def parse(lines):
    return [json.loads(line) for line in lines.splitlines()]


def play_of(title, artist=None):
    track = Track("id", title, artist, None, 200.0, "music/a.flac")
    return [
        Started("p", TIME, 190.0, track, 3.0, 1.0, 0.99, 187.0),
        Ended("p", TIME, 3800.0, track, 3600.0, 187.0),
    ]


def test_a_file_gives_each_play_once_and_leaves_nothing_behind(listen, evening, home):
    out, err = listen("--input", evening, "--json")
    assert summarise(parse(out)) == PLAYS
    assert not err and not list(home.iterdir())


def test_a_recording_is_dated_from_its_first_sample(listen, evening):
    events = parse(listen("--input", evening, "--start", "2026-01-31T21:00+01:00", "--json").out)
    assert summarise(events) == PLAYS
    for event in events:
        assert event["time"] == f"2026-01-31T20:00:{round(event['stream_time']):02}Z"


def test_lines_are_readable_by_default(listen, evening):
    lines = listen("--input", evening).out.splitlines()
    assert re.fullmatch(r" +0:0\d  started  Earmark - Amber  \(at 0:0\d\)", lines[0])
    assert re.fullmatch(r" +0:3\d  ended    Earmark - Birch  \(played 0:1\d\)", lines[3])


def test_the_track_list_has_a_row_for_each_play(listen, evening):
    amber, birch = csv.DictReader(io.StringIO(listen("--input", evening, "--csv").out))
    assert (amber["title"], birch["title"], birch["artist"]) == ("Amber", "Birch", "Earmark")
    assert "0:00:18" <= birch["start"] <= "0:00:23" < "0:00:32" <= birch["end"] <= "0:00:36"
    assert float(birch["played"]) == pytest.approx(15, abs=3)


def test_a_track_list_of_no_plays_has_its_header(listen, tmp_path):
    soundfile.write(tmp_path / "silence.wav", np.zeros(RATE_HZ), RATE_HZ)
    assert listen("--input", tmp_path / "silence.wav", "--csv").out == console.CSV_HEADER + "\n"


@pytest.mark.parametrize("title", ["=1+1", "+1", "-1", "@SUM(A1)", '\t=HYPERLINK("x";"a,b")'])
def test_a_title_stays_text_in_a_spreadsheet(title):
    _, row = map(console.TrackList(), play_of(title))
    cells = next(csv.reader([row]))
    assert cells[:4] == ["0:03:07", "1:03:07", "3600.0", "'" + title.replace("\t", " ")]


def test_a_title_stays_text_in_a_terminal():
    started, ended = play_of("a\x1b[2J\nb", artist="\x9b")
    unknown = Unrecognised(TIME, 1.0, 119.6, None, "Jazz", (Neighbour(started.track, 0.1),))
    lines = [console.readable_line(event, live=True) for event in (started, ended, unknown)]
    assert all(line.isprintable() and "a [2J b" in line for line in lines)
    assert "Jazz, 120 BPM, like" in lines[2]


def test_unknown_music_is_described_only_when_asked(listen, tmp_path):
    soundfile.write(tmp_path / "new.wav", tune(11, seconds=30), RATE_HZ)
    assert not listen("--input", tmp_path / "new.wav").out
    (event,) = parse(listen("--input", tmp_path / "new.wav", "--unrecognised", "--json").out)
    assert event["type"] == "unrecognised"


def test_raw_samples_in_a_file_are_read_as_the_flags_say(listen, evening, tmp_path):
    (tmp_path / "raw").write_bytes(soundfile.read(evening, dtype="int32")[0].tobytes())
    flags = ["--rate", RATE_HZ, "--channels", 1, "--encoding", "s32le", "--json"]
    assert summarise(parse(listen("--input", tmp_path / "raw", *flags).out)) == PLAYS


def test_a_truncated_file_ends_its_play_and_is_named(listen, evening, tmp_path):
    (tmp_path / "cut.wav").write_bytes(evening.read_bytes()[: 2 * 14 * RATE_HZ])
    out, err = listen("--input", tmp_path / "cut.wav", "--json", status=2)
    assert summarise(parse(out)) == PLAYS[:2]
    assert "cut.wav: truncated" in err


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--input", "absent.wav"], "absent.wav: no such file"),
        (["--input", "absent.wav", "--db", "absent"], "export-db"),
        (["--input", "-", "--start", "last week"], "--start must be today, yesterday"),
        (["--start", "today"], "needs --input"),
        (["--input", "-", "--device", "USB"], "Give one"),
        (["--input", "-", "--rate", "5"], "outside the limits"),
        (["--input", "-", "--config", "absent.toml"], "absent.toml: cannot be read"),
        (["--input", "absent.wav", "--socket", "s" * 120], "path is too long"),
    ],
)
def test_a_mistake_is_named(listen, flags, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    out, err = listen(*flags, "--csv", status=2)
    assert complaint in err and not out


def test_a_full_disk_under_stdout_stops_a_file_but_not_a_microphone(monkeypatch):
    with io.TextIOWrapper(io.FileIO("/dev/full", "w"), write_through=True) as full:
        monkeypatch.setattr(sys, "stdout", full)
        live = console.Printer(console.json_line, live=True)
        live.handle(play_of("a")[0])
        assert "No space left" in live.health()["problem"]
        with pytest.raises(OSError, match="No space left"):
            console.Printer(console.json_line).handle(play_of("a")[0])


def test_a_microphone_never_waits_for_a_reader_of_stdout(monkeypatch):
    reading, writing = os.pipe()
    with io.FileIO(reading) as reader, os.fdopen(writing, "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        live, count = console.Printer(console.json_line, live=True), 0
        while live.health()["ok"]:
            live.handle(play_of(str(count))[0])
            count += 1
        assert "nothing is reading" in live.health()["problem"]
        printed = reader.read(1 << 22)
        live.handle(play_of(str(count))[0])
        events = parse((printed + reader.read(1 << 22)).decode())
    assert [event["track"]["title"] for event in events] == list(map(str, range(count + 1)))
    assert live.health()["ok"]


def test_a_pipe_is_heard_and_nothing_heavy_is_imported(library, evening, home, broker):
    flags = ["--db", library.db, "--input", "-", "--json", "--history", "--mqtt", broker.url]
    command = [sys.executable, "-X", "importtime", "-m", "earmark", "listen", *flags]
    done = subprocess.run(
        [*command, "--socket", home / "s"], input=evening.read_bytes(), capture_output=True
    )
    assert done.returncode == 0 and summarise(parse(done.stdout)) == PLAYS
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.decode().splitlines()}
    assert {"numpy", "paho", "sqlite3"} <= imported
    heavy = {"scipy", "torch", "tinytag", "matplotlib", "av", "soundfile", "asyncio"}
    assert not imported & {*heavy, "earmark_export"}
