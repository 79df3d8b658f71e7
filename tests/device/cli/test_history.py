import csv
import io
import json
import time
from contextlib import closing

import pytest

from earmark import paths
from earmark.cli.main import main
from earmark.config.settings import HISTORY_FILE, HistorySettings
from earmark.outputs.history.recorder import HistoryRecorder
from tests.support.outputs import feed, play


@pytest.fixture(autouse=True)
def in_tokyo():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TZ", "JST-9")
        time.tzset()
        yield
    time.tzset()


def record(*plays, folder=None):
    path = (folder or paths.default_state_folder()) / HISTORY_FILE
    with closing(HistoryRecorder(HistorySettings(), path)) as recorder:
        feed(recorder, *plays)
    return path


@pytest.fixture
def history(capsys):
    def run(*flags):
        assert main(["history", *map(str, flags)]) == 0
        return capsys.readouterr().out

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
    ends = {"a": "01T14:59", "b": "01T15:04", "c": "02T15:02", "d": "02T15:04"}
    record(*(play(title, ended=f"2026-03-{end}:00Z") for title, end in ends.items()))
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
