import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path

import pytest

from earmark.config.settings import HistorySettings
from earmark.errors import EarmarkError
from earmark.events import TRACK_FIELDS
from earmark.outputs.history.log import PlayLog, Query
from earmark.outputs.history.recorder import HistoryRecorder
from tests.support import wait_until
from tests.support.outputs import feed, play

VERSION_1 = Path(__file__).parent / "fixtures" / "history-v1.sqlite"
FEBRUARY_1 = datetime.fromisoformat("2026-02-01T00:00:00Z").timestamp()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def record(path, *plays, keep_days=0, **options):
    with closing(
        HistoryRecorder(HistorySettings(keep_days=keep_days), path, **options)
    ) as recorder:
        feed(recorder, *plays)
    return recorder


def titles(path):
    return [each["track"]["title"] for each in PlayLog(path).page(Query())["plays"]]


def test_a_clock_that_jumps_during_a_play_spoils_nothing(path):
    recorder = record(path, play("Amber", ended="2026-06-01T12:03:05Z"), play("Birch"))
    amber, birch = recorder.answer({})["plays"]
    assert (amber["time"], amber["played"]) == ("2026-06-01T12:00:00Z", 180)
    assert (birch["time"], birch["confidence"]) == ("2026-01-31T20:15:00Z", 0.99)


def test_nothing_is_written_until_a_play_ends(path):
    record(path, play("Amber"))
    before = path.stat().st_mtime_ns, path.read_bytes()
    record(path, play("Birch")[:1], keep_days=365, clock=lambda: FEBRUARY_1)
    assert (path.stat().st_mtime_ns, path.read_bytes()) == before


def test_old_plays_are_forgotten_without_a_trace(path):
    record(path, play("Amber", ended="2025-12-01T00:00:00Z"), play("Birch"))
    record(path, keep_days=30, clock=lambda: FEBRUARY_1)
    assert titles(path) == ["Birch"]
    assert b"Amber" not in path.read_bytes()


def test_a_clock_that_leaps_forward_forgets_nothing(path):
    times = iter([FEBRUARY_1])
    record(path, play(), keep_days=30, clock=lambda: next(times, FEBRUARY_1 + 1e9))
    assert titles(path) == ["Amber"]


def test_a_kill_in_mid_write_loses_only_that_write(path):
    record(path, play("Amber"))
    script = f"""
import os, pathlib
from earmark.outputs.history.log import PlayLog
with PlayLog(pathlib.Path({str(path)!r}))._store.writing() as disk:
    disk.execute("UPDATE plays SET title = zeroblob(500000)")
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert Path(f"{path}-journal").stat().st_size
    assert titles(path) == ["Amber"]


def test_plays_wait_out_a_full_disk(path, monkeypatch):
    def connect_to_a_full_disk(*arguments, connect=sqlite3.connect, **options):
        connection = connect(*arguments, **options)
        connection.execute("PRAGMA max_page_count = 1")
        return connection

    with closing(HistoryRecorder(HistorySettings(), path)) as recorder:
        wait_until(lambda: path.exists() and path.stat().st_size)
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", connect_to_a_full_disk)
            feed(recorder, play("Amber", album="long " * 2000))
            assert "disk is full" in wait_until(lambda: recorder.health()["problem"])
        feed(recorder, play("Birch"))
    assert recorder.health()["ok"]
    assert titles(path) == ["Amber", "Birch"]


def test_a_damaged_history_is_kept_and_a_new_one_begun(path):
    path.write_bytes(b"scribble" * 100)
    assert record(path, play()).health()["ok"]
    assert titles(path) == ["Amber"]
    assert Path(f"{path}.damaged-1").read_bytes() == b"scribble" * 100


def test_damage_that_only_a_reader_meets_is_set_aside_too(path):
    record(path, *(play(str(number)) for number in range(200)))
    with path.open("r+b") as file:
        file.seek(3 * 4096)
        file.write(b"scribble" * 512)
    recorder = record(path, play())
    with pytest.raises(EarmarkError, match=r"\.recover.*history\.sqlite\.damaged-1"):
        recorder.answer({"after": 0})
    assert recorder.answer({})["plays"] == []
    assert b"scribble" in Path(f"{path}.damaged-1").read_bytes()


def test_any_tag_can_be_stored(path):
    record(path, play("'); DROP TABLE plays; --"), play("bad \udcff byte"))
    assert titles(path) == ["'); DROP TABLE plays; --", "bad ? byte"]


def test_version_1_opens_and_grows(path):
    shutil.copy(VERSION_1, path)
    first, *rest = record(path, play("New")).answer({})["plays"]
    assert first == {
        "play": "play-Amber",
        "time": "2026-01-31T20:15:00Z",
        "played": 180.0,
        "confidence": 0.99,
        "track": dict.fromkeys(TRACK_FIELDS)
        | {
            "id": "id-Amber",
            "title": "Amber",
            "artist": "The Larks",
            "album": "Dawn",
            "duration": 200.0,
            "source": "music/Amber.flac",
        },
    }
    assert [each["track"]["title"] for each in rest] == ["Été 夏", "New"]


@pytest.mark.parametrize(
    ("pragma", "cause"),
    [("user_version = 2", "Update Earmark"), ("application_id = 7", "not an Earmark history")],
)
def test_a_future_or_foreign_file_is_refused_and_left_alone(path, pragma, cause):
    shutil.copy(VERSION_1, path)
    with closing(sqlite3.connect(path)) as disk:
        disk.execute(f"PRAGMA {pragma}")
    before = path.read_bytes()
    assert cause in record(path, play()).health()["problem"]
    assert path.read_bytes() == before
    with pytest.raises(EarmarkError, match=cause):
        titles(path)


@pytest.mark.parametrize(
    "bad",
    [
        {"since": "01/02/2026"},
        {"since": 5},
        {"until": "9999-12-31"},
        {"since": "2026-02-02", "until": "2026-01-01"},
        {"limit": -1},
        {"limit": True},
        {"after": 2**63},
    ],
)
def test_a_bad_request_names_its_key(bad):
    with pytest.raises(EarmarkError, match=next(iter(bad))):
        Query.parse(bad)
