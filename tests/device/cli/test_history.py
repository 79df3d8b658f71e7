import csv
import io
import json
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from earmark import paths
from earmark.cli.main import main
from earmark.config.settings import HISTORY_FILE
from tests.released import FIXTURES
from tests.support import history as support
from tests.support.history import EVENING, play, stretch


@pytest.fixture(autouse=True)
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


def record(*plays, folder=None):
    path = (folder or paths.default_state_folder()) / HISTORY_FILE
    support.record(path, *plays)
    return path


@pytest.fixture
def history(capsys):
    def run(*flags):
        assert main(["history", *map(str, flags)]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def report(capsys):
    def run(*flags):
        assert main(["report", *map(str, flags)]) == 0
        printed = capsys.readouterr().out
        return list(map(json.loads, printed.splitlines())) if "--json" in flags else printed

    return run


def titles(lines):
    return [json.loads(line)["track"]["title"] for line in lines.splitlines()]


def test_with_no_daemon_the_table_comes_from_the_file_in_local_time(history):
    record(play("夏\x1b[2J"), play("Birch", artist=None))
    assert history().splitlines() == [
        "TIME              PLAYED  ARTIST     TITLE   ALBUM",
        "2026-02-01 05:15  3:00    The Larks  夏 [2J  Dawn",
        "2026-02-01 05:15  3:00               Birch   Dawn",
    ]


def test_days_are_local_and_whole(history):
    times = {"a": "01T14:59", "b": "01T15:00", "c": "02T14:59", "d": "02T15:00"}
    record(*(play(title, time=f"2026-03-{at}:00Z") for title, at in times.items()))
    assert titles(history("--json", "--since", "2026-03-02", "--until", "2026-03-02")) == ["b", "c"]
    assert titles(history("--json", "--since", "2026-03-02T14:00Z")) == ["c", "d"]


def test_a_long_history_comes_whole_or_from_its_end(history):
    names = [str(number) for number in range(450)]
    record(*map(play, names))
    assert titles(history("--json")) == names
    assert titles(history("--json", "-n", 250)) == names[-250:]
    assert titles(history("--json", "-n", 0)) == []


def test_csv_holds_no_formula(history, tmp_path):
    path = record(play("=1+1", artist='Simon, "Art"', album=None), folder=tmp_path)
    (row,) = csv.DictReader(io.StringIO(history("--csv", "--file", path)))
    assert (row["title"], row["artist"], row["album"]) == ("'=1+1", 'Simon, "Art"', "")
    assert (row["time"], row["played"]) == ("2026-01-31T20:15:00Z", "180.0")


def test_a_semicolon_begins_no_cell(history, tmp_path):
    path = record(play("Amber;=1+1"), folder=tmp_path)
    assert ',"Amber;=1+1",' in history("--csv", "--file", path)


def test_the_configuration_says_where_the_file_is(history, home):
    record(play(), folder=home / "state")
    (home / "earmark.toml").write_text('state_folder = "state"')
    assert titles(history("--json", "--config", home / "earmark.toml")) == ["Amber"]


def test_with_neither_daemon_nor_file_it_says_so(capsys, home):
    assert main(["history", "--csv", "--socket", str(home / "socket")]) == 2
    printed = capsys.readouterr()
    assert "no daemon" in printed.err and "no history" in printed.err
    assert printed.out == ""


def test_csv_has_what_a_rights_society_asks_for_after_the_first_columns(history):
    record(play(album_artist="Various", composer="@Avery", label="Lark", year=1999, isrc="GB123"))
    assert history("--csv").split("\r\n")[:2] == [
        "time,played,artist,title,album,duration,source,id,album_artist,composer,label,year,isrc",
        '"2026-01-31T20:15:00Z",180.0,"The Larks","Amber","Dawn",200.0,"music/Amber.flac",'
        '"id-Amber","Various","\'@Avery","Lark",1999,"GB123"',
    ]


def test_only_all_shows_the_stretches_between_plays(history):
    record(
        play(),
        stretch("unrecognised", "2026-01-31T20:18:00Z", 60),
        stretch("listening", EVENING, 240),
        stretch("not_listening", "2026-01-31T20:19:00Z", 86_400, "off"),
    )
    assert titles(history("--json")) == ["Amber"]
    assert history("--all").splitlines()[2:] == [
        "2026-02-01 05:18  1:00                 (unrecognised music)",
        "2026-02-01 05:19  24:00:00             (not listening: off)",
    ]
    (row,) = csv.DictReader(io.StringIO(history("--all", "--csv", "--since", "2026-02-02")))
    assert (row["type"], row["reason"], row["played"]) == ("not_listening", "off", "86400.0")


def test_a_damaged_file_gives_what_is_left_and_is_not_changed(capsys):
    path = record(*map(play, "ABC"))
    path.write_bytes(damaged := b"scribble" * 20 + path.read_bytes()[160:])
    assert main(["history", "--json", "--file", str(path)]) == 0
    printed = capsys.readouterr()
    assert titles(printed.out) == ["A", "B", "C"]
    assert "damaged" in printed.err
    assert path.read_bytes() == damaged


def test_output_to_a_full_disk_is_refused_in_a_sentence():
    record(play())
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(["earmark", "history", "--csv"], stdout=full, stderr=subprocess.PIPE)
    last_line = done.stderr.decode().splitlines()[-1]
    assert "The disk is full" in last_line
    assert done.returncode == 2


@pytest.fixture
def week():
    hits = {"album": "Hits", "album_artist": "Various"}
    record(
        play("Amber"),
        play("Amber", played=120, **hits),
        play("Amber", played=30),
        play("Birch", artist="Wren", played=150, **hits),
        play("Cobalt", time="2026-02-03T10:00:00Z"),
    )


def test_a_report_counts_listens_most_played_first(week, report):
    assert report().splitlines() == [
        "PLAYS  PLAYED  ARTIST     TITLE   ALBUM",
        "2      5:00    The Larks  Amber   Hits",
        "1      3:00    The Larks  Cobalt  Dawn",
        "1      2:30    Wren       Birch   Hits",
        "",
        "Listened for 11:00: 11:00 recognised, and 0:00 of music that was not. "
        "Not listening for 0:00.",
    ]


def test_a_report_goes_by_artist_or_album_and_by_period(week, report):
    assert report("--json", "--by", "artist", "--until", "2026-02-01")[:-1] == [
        {"type": "artist", "artist": "The Larks", "plays": 2, "played": 300},
        {"type": "artist", "artist": "Wren", "plays": 1, "played": 150},
    ]
    assert report("--csv", "--by", "album").split("\r\n") == [
        "plays,played,artist,album",
        '2,360.0,"The Larks","Dawn"',
        '2,270.0,"Various","Hits"',
        "",
    ]


def test_a_listen_counts_on_the_day_it_began_and_a_stretch_is_cut_at_midnight(report):
    first = play(time="2026-03-01T14:58:00Z", played=60)
    path = record(
        first,
        play(time="2026-03-01T15:02:00Z", played=60, after=first),
        stretch("listening", "2026-03-01T14:00:00Z", 7200),
        stretch("not_listening", "2026-03-01T16:00:00Z", 48 * 3600, "off"),
    )
    listen, period = report("--json", "--until", "2026-03-01")
    assert (listen["plays"], listen["played"]) == (1, 120)
    assert (period["listened"], period["not_listening"]) == (3600, 0)
    (period,) = report("--json", "--since", "2026-03-02", "--until", "2026-03-02")
    assert (period["listened"], period["not_listening"]) == (3600, 23 * 3600)
    days = support.record(path).report({"days": True})["days"]
    assert [(day["day"][-2:], day["plays"], day["not_listening"] / 3600) for day in days] == [
        ("01", 1, 0),
        ("02", 0, 23),
        ("03", 0, 24),
        ("04", 0, 1),
    ]


def test_a_report_reads_a_released_history_without_changing_it(report, tmp_path):
    path = Path(shutil.copy(FIXTURES / "state/history.sqlite", tmp_path))
    *listens, period = report("--json", "--file", path)
    assert [each["plays"] for each in listens] == [1]
    assert period["listened"] == period["recognised"] == listens[0]["played"]
    assert path.read_bytes() == (FIXTURES / "state/history.sqlite").read_bytes()
