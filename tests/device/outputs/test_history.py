import random
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.errors import EarmarkError
from earmark.events import TRACK_FIELDS
from earmark.outputs.history.query import paged
from earmark.outputs.history.spreadsheet import report_csv
from earmark.outputs.timeline import spell_timestamp
from tests.support.history import EVENING, play, record, seconds, stretch

VERSION_1 = Path(__file__).parent / "fixtures" / "history-v1.sqlite"
FEBRUARY_1 = seconds("2026-02-01T00:00:00Z")
PAGE_BYTES = 4096


@pytest.fixture
def path(tmp_path):
    return tmp_path / "history.sqlite"


def titles(recorder, **request):
    start = {} if request.get("newest_first") else {"after": 0}
    return [each["track"]["title"] for each in paged(recorder.entries, start | request, "plays")]


def hourly(count, **tags):
    times = (spell_timestamp(seconds(EVENING) + 3600 * hour) for hour in range(count))
    return [play(str(hour), time=time, **tags) for hour, time in enumerate(times)]


def test_starting_writes_nothing(path):
    record(path, play("Amber"))
    before = path.stat().st_mtime_ns, path.read_bytes()
    record(path, keep_days=365, clock=lambda: FEBRUARY_1)
    assert (path.stat().st_mtime_ns, path.read_bytes()) == before


def test_old_entries_are_forgotten_without_a_trace(path):
    then = "2025-12-01T00:00:00Z"
    old = play("Amber", time=then, composer="Avery")
    record(path, old, stretch("not_listening", then, 60, "paused"), play("Birch"))
    assert titles(record(path, keep_days=30, clock=lambda: FEBRUARY_1), all=True) == ["Birch"]
    assert not any(word in path.read_bytes() for word in (b"Amber", b"Avery", b"paused"))


def test_a_clock_that_leaps_forward_forgets_nothing(path):
    times = iter([FEBRUARY_1])
    recorder = record(path, play(), keep_days=30, clock=lambda: next(times, FEBRUARY_1 + 1e9))
    assert titles(recorder) == ["Amber"]


def test_a_kill_in_mid_write_loses_only_that_write(path):
    recorder = record(path, play("Amber"))
    script = f"""
import os, pathlib
from earmark.outputs.history.log import FORMAT
from earmark.outputs.store import Store
with Store(pathlib.Path({str(path)!r}), FORMAT).writing() as disk:
    disk.execute("UPDATE plays SET title = zeroblob(500000)")
    os.kill(os.getpid(), 9)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -9
    assert Path(f"{path}-journal").stat().st_size
    assert titles(recorder) == ["Amber"]


def test_plays_that_wait_out_a_full_disk_are_listed_and_counted(path, monkeypatch):
    def connect_to_a_full_disk(name, connect=sqlite3.connect, **options):
        connection = connect(name, **options)
        if name == path:
            connection.execute("PRAGMA main.max_page_count = 1")
        return connection

    recorder = record(path, first := play("Amber", played=60))
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", connect_to_a_full_disk)
        recorder.write([play("Amber", played=60, after=first), play("Birch", album="long " * 2000)])
        assert "disk is full" in recorder.fault.problem
        assert titles(recorder) == ["Amber", "Amber", "Birch"]
        assert titles(recorder, newest_first=True, limit=1) == ["Birch", "Amber", "Amber"]
        assert [each["played"] for each in recorder.report({})["groups"]] == [180, 120]
    recorder.write()
    assert recorder.fault.problem is None
    assert titles(record(path)) == ["Amber", "Amber", "Birch"]


def test_a_file_with_nothing_left_in_it_is_kept_and_a_new_one_begun(path):
    path.write_bytes(b"scribble" * 100)
    recorder = record(path, play())
    assert (recorder.fault.problem, titles(recorder)) == (None, ["Amber"])
    assert Path(f"{path}.damaged-1").read_bytes() == b"scribble" * 100


def page_with(path, text):
    return path.read_bytes().index(text) // PAGE_BYTES


@pytest.mark.parametrize("damage", ["header", "root", "leaf", "cut"])
def test_a_damaged_historys_readable_rows_are_saved(path, damage):
    plays = [play("Epic", album="long " * 2000), *hourly(300, label="Lark Records", year=1999)]
    before = list(paged(record(path, *plays).entries, {"after": 0}, "plays"))
    data = path.read_bytes()
    page = {"header": 0, "root": 1, "leaf": page_with(path, b"music/150.flac")}.get(damage)
    if page is None:
        data = data[: page_with(path, b"music/250.flac") * PAGE_BYTES]
    else:
        data = data[: page * PAGE_BYTES] + b"scribble" * 512 + data[(page + 1) * PAGE_BYTES :]
    path.write_bytes(data)
    after = list(paged(record(path).entries, {"after": 0}, "plays"))
    left = [each["play"] for each in before if each["track"]["source"].encode() in data]
    assert [each["play"] for each in after] == left
    assert len(left) > 200
    assert after[:100] == before[:100]
    assert Path(f"{path}.damaged-1").read_bytes() == data


@given(seed=st.integers())
def test_no_damage_breaks_the_salvage(tmp_path_factory, seed):
    path, rng = tmp_path_factory.mktemp("damaged") / "history.sqlite", random.Random(seed)
    record(path, *hourly(60, year=1999), stretch("unrecognised", EVENING, 60))
    data = bytearray(path.read_bytes())
    for at in [0, *rng.sample(range(len(data)), 60)]:
        data[at] ^= rng.randrange(1, 256)
    path.write_bytes(data)
    recorder = record(path, play("New"))
    assert recorder.entries({"all": True})["plays"][-1]["track"]["title"] == "New"
    assert len(recorder.report({"days": True})["groups"]) > 10


def test_any_tag_can_be_stored(path):
    recorder = record(path, play("'); DROP TABLE plays; --"), play("bad \udcff", label="\udcff"))
    assert titles(recorder) == ["'); DROP TABLE plays; --", "bad ?"]


def test_version_1_opens_and_grows(path):
    shutil.copy(VERSION_1, path)
    new = play("New", isrc="GBAYE6700149", cover="c0ffee", track_number=3)
    first, second, third = record(path, new).entries({})["plays"]
    assert first == {
        "type": "play",
        "play": "play-Amber",
        "time": "2026-01-31T20:15:00Z",
        "played": 180.0,
        "confidence": 0.99,
        "resumes": None,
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
    assert (second["track"]["title"], third["track"]) == ("Été 夏", new.track.to_json())


@pytest.mark.parametrize(
    ("pragma", "cause"),
    [("user_version = 2", "Update Earmark"), ("application_id = 7", "not an Earmark history")],
)
def test_a_future_or_foreign_file_is_refused_and_left_alone(path, pragma, cause):
    shutil.copy(VERSION_1, path)
    with closing(sqlite3.connect(path)) as disk:
        disk.execute(f"PRAGMA {pragma}")
    before = path.read_bytes()
    recorder = record(path, play())
    assert cause in recorder.fault.problem
    with pytest.raises(EarmarkError, match=cause):
        titles(recorder)
    assert path.read_bytes() == before


@pytest.fixture(scope="module")
def long_history(tmp_path_factory):
    return record(tmp_path_factory.mktemp("long") / "history.sqlite", *hourly(1500))


@given(st.integers(0, 1500), st.integers(1, 1500), st.booleans())
def test_any_period_is_paged_whole_in_either_order(long_history, first, count, newest_first):
    since, until = (spell_timestamp(seconds(EVENING) + 3600 * n) for n in (first, first + count))
    expected = [str(hour) for hour in range(first, min(first + count, 1500))]
    found = titles(long_history, since=since, until=until, newest_first=newest_first)
    assert found == (expected[::-1] if newest_first else expected)


def test_a_search_minds_neither_case_nor_accents(path):
    plays = [play("Été"), play("Birch", artist="Étienne"), play("Été", album="Hits"), play("100%")]
    recorder = record(path, *plays)
    assert titles(recorder, search="ete", newest_first=True, limit=1) == ["Été", "Été"]
    assert titles(recorder, search="HITS été") == ["Été"]
    assert titles(recorder, search="etienne") == ["Birch"]
    assert titles(recorder, search="%") == ["100%"]


def test_a_compilation_with_no_album_artist_is_one_album(path):
    def on_hits(title, artist, folder, **tags):
        entry = play(title, artist=artist, album="Hits", **tags)
        return replace(entry, track=replace(entry.track, source=f"music/{folder}/{title}.flac"))

    recorder = record(
        path,
        on_hits("Amber", "Lark", "Hits/CD1"),
        on_hits("Birch", "Wren", "Hits/CD1"),
        on_hits("Cobalt", "Wren", "Hits/CD2"),
        on_hits("Dune", "Rook", "Hits/CD2"),
        on_hits("Elm", "Swift", "Swift/Hits"),
        on_hits("Fern", "Tern", "Hits/CD1", album_artist="Tern"),
    )
    groups = recorder.report({"by": "album"})["groups"]
    assert [(each["artist"], each["plays"], each.get("various")) for each in groups] == [
        ("Rook", 4, True),
        ("Tern", 1, None),
        ("Swift", 1, None),
    ]
    assert '"Various artists","Hits"' in list(report_csv(groups, "album"))[1]


def test_a_long_report_comes_in_pages_that_agree(path):
    recorder = record(path, *hourly(30))
    groups = paged(recorder.report, {"limit": 7}, "groups")
    recorder.write([play("3"), play("New")])
    assert sorted(int(each["track"]["title"]) for each in groups) == list(range(30))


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
        {"search": ["x"]},
        {"by": ["track"]},
        {"days": "yes"},
    ],
)
def test_a_bad_request_names_its_key(path, bad):
    with pytest.raises(EarmarkError, match=next(iter(bad))):
        record(path).report(bad)
