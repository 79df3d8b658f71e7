"""What is logged and scrobbled, given what the listener says. test_plays.py does it with sound."""

import os
import shutil
import tempfile
from datetime import datetime
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.events import Ended, Started
from tests.support import wait_until
from tests.support.history import EVENING, Run
from tests.support.outputs import track


def listens(run):
    groups = run.ask("report")["groups"]
    return [(each["track"]["title"], each["plays"], each["played"]) for each in groups]


@given(st.lists(st.tuples(st.integers(1, 130), st.booleans(), st.booleans()), max_size=5))
def test_the_report_and_the_scrobblers_count_the_same_listens_across_restarts(steps):
    chains, scrobbles, last = [], [], None
    with tempfile.TemporaryDirectory() as name:
        run = Run(Path(name))
        for length_s, resumes, restarts in steps:
            if resumes and chains:
                chains[-1] += length_s
            else:
                chains.append(length_s)
            last = run.play("Amber", length_s, resumes=last if resumes else None)
            if restarts:
                run.journal.close()
                scrobbles, run = scrobbles + run.scrobbles, Run(Path(name))
        with run:
            reported = listens(run)
    counted = [length_s for length_s in chains if length_s >= 100]
    assert reported == ([("Amber", len(counted), sum(counted))] if counted else [])
    assert len(scrobbles + run.scrobbles) == len(counted)


@pytest.mark.parametrize("history", [True, False])
def test_a_listen_is_dated_at_its_first_play_though_the_power_failed_in_it(tmp_path, history):
    first = Run(tmp_path, history=history)
    name = first.start("Amber")
    first.wait(80)
    first.cut_power()
    with Run(tmp_path, at="2026-01-31T20:17:00Z", history=history) as second:
        ended, ago_s = second.recalled
        assert (ended.play, ended.offset, ago_s) == (name, 50, 70)
        second.play("Amber", 60, resumes=name)
    assert first.scrobbles + second.scrobbles == [("Amber", "20:15:00")]


@pytest.mark.parametrize("heard_s", [61, 149, 170])
def test_a_power_cut_loses_under_a_minute_and_no_listen(tmp_path, heard_s):
    first = Run(tmp_path)
    first.start("Amber")
    first.wait(heard_s)
    first.cut_power()
    for scrobbles in ([("Amber", "20:15:00")] * (heard_s > 100), []):
        with Run(tmp_path, at="2026-01-31T21:00:00Z") as run:
            (saved,) = run.ask("history")["plays"]
            assert heard_s - 60 < saved["played"] <= heard_s
        assert run.scrobbles == scrobbles


def test_a_stale_checkpoint_adds_no_second_play_or_listen(tmp_path):
    with Run(tmp_path) as run:
        run.start("Amber")
        run.wait(160)
        run.ask("history")
        stale = (tmp_path / "checkpoint.json").read_bytes()
        run.end()
    (tmp_path / "checkpoint.json").write_bytes(stale)
    with Run(tmp_path) as run:
        assert listens(run) == [("Amber", 1, 160)]
    assert run.scrobbles == []


def test_a_second_run_does_not_take_a_play_in_progress_for_a_lost_one(tmp_path):
    with Run(tmp_path) as daemon:
        daemon.start("Amber")
        daemon.wait(160)
        daemon.ask("history")
        with Run(tmp_path) as other:
            assert other.ask("history")["plays"] == []
        assert other.scrobbles == []


@pytest.mark.parametrize("text", ["", "[]", '{"version": 1}', '{"version": 2}', "\0\xff"])
def test_a_damaged_checkpoint_is_passed_over(tmp_path, text, caplog):
    (tmp_path / "checkpoint.json").write_text(text, "latin-1")
    with Run(tmp_path) as run:
        run.play("Amber", 150)
        assert listens(run) == [("Amber", 1, 150)]
    assert "checkpoint.json" in caplog.text


def test_an_hour_takes_few_writes(tmp_path, monkeypatch):
    saves = []
    monkeypatch.setattr(os, "replace", lambda *names, move=os.replace: saves.append(move(*names)))
    with Run(tmp_path) as run:
        run.wait(3590)
        run.ask("history")
        assert len(saves) == 5
        run.wait(20)
        run.start("Amber")
        run.ask("history")
        before = (tmp_path / "history.sqlite").read_bytes()
        run.wait(600)
        run.ask("history")
        assert len(saves) == 6 + 12
        assert (tmp_path / "history.sqlite").read_bytes() == before


def test_every_minute_is_accounted_for(tmp_path):
    with Run(tmp_path) as run:
        run.play("Amber", 180)
        run.wait(60, music=True)
        run.play("Birch", 120)
        run.wait(60)
        run.wait(30, gap="paused")
        run.wait(2, gap="opening")
        run.wait(28)
        run.wait(1, gap="opening")
        run.wait(59, gap="no microphone")
        run.wait(4, music=True)  # too brief to be worth a line
        run.wait(56)
    with Run(tmp_path, at="2026-01-31T21:00:00Z") as run:
        run.wait(3, gap="opening")
        run.wait(57, music=True)
        assert run.story() == [
            ("20:15:00", "Amber", 180),
            ("20:18:00", "unrecognised", 60),
            ("20:19:00", "Birch", 120),
            ("20:22:00", "paused", 32),
            ("20:23:00", "no microphone", 60),
            ("20:25:00", "off", 2103),
            ("21:00:03", "unrecognised", 57),
        ]
        period = run.ask("report")["period"]
    assert period["listened"] + period["not_listening"] == 46 * 60
    assert (period["recognised"], period["unrecognised"]) == (300, 117)


def between_two_songs(folder, length_s, *, step_s, music_from_s, named_after_s):
    """The unrecognised stretches, from a listener that is as late as the real one.

    The first song ends at 60 s, and is given up at 71 s. A file is heard in long steps.
    """
    began = 60 + length_s
    events = [
        Started("a", "", 2, track("Amber"), 2, 1, 0.99, 0),
        Ended("a", "", 71, track("Amber"), 60, 0),
        Started("b", "", began + named_after_s, track("Birch"), 2, 1, 0.99, began),
    ]
    with Run(folder) as run:
        for now in range(step_s, 150, step_s):
            run.stream_time, run.now = now, run.now + step_s
            is_playing = not 71 <= now < began + named_after_s
            run.hears_music = is_playing or now >= 60 + music_from_s + 5
            run.journal.follow(run, [e for e in events if 0 <= now - e.stream_time < step_s])
        return [length for _, what, length in run.story() if what == "unrecognised"]


@pytest.mark.parametrize("step_s", [1, 6])
@pytest.mark.parametrize("named_after_s", [2, 9])
@pytest.mark.parametrize("length_s", [11, 13, 15, 17, 20, 22, 40])
@pytest.mark.parametrize("is_music", [False, True])
def test_only_music_between_songs_is_unrecognised(
    tmp_path, is_music, length_s, named_after_s, step_s
):
    timing = {"step_s": step_s, "named_after_s": named_after_s}
    found = between_two_songs(
        tmp_path, length_s, music_from_s=0 if is_music else length_s, **timing
    )
    assert found == [length_s] * is_music


def test_a_pipe_that_stands_still_is_timed_by_the_clock_and_only_once(tmp_path):
    with Run(tmp_path) as run:
        run.wait(60)
        run.stall(120, "no stream")
        run.wait(60)
        run.stall(30, "paused")
        run.wait(30, gap="paused")  # the audio of those 30 s arrives, and is thrown away
        gaps = [(reason, seconds) for _, reason, seconds in run.story()]
    assert gaps == [("no stream", pytest.approx(120, abs=9)), ("paused", pytest.approx(30, abs=9))]


def test_a_play_keeps_its_date_though_its_pipe_then_stands_still(tmp_path):
    with Run(tmp_path) as run:
        run.start("Amber")
        run.wait(120)
        run.stall(3600, "no stream")
        run.wait(60)
        run.end()
        assert [each[:2] for each in run.story()] == [
            ("20:15:00", "Amber"),
            ("20:17:00", "no stream"),
        ]


def test_the_time_off_is_right_though_the_clock_is_set_after_booting(tmp_path):
    with Run(tmp_path) as run:
        run.wait(60)
    with Run(tmp_path, at="2026-01-31T20:16:00Z") as run:
        run.wait(30)
        run.now += 7200
        run.play("Amber", 180)
        assert run.story() == [("20:16:00", "off", 7200), ("22:16:30", "Amber", 180)]


def test_a_clock_that_jumps_spoils_neither_lengths_nor_order(tmp_path):
    with Run(tmp_path) as run:
        run.play("Amber", 180)
        run.start("Birch")
        run.now -= 3600
        run.wait(120)
        run.end()
        assert run.story() == [("20:15:00", "Amber", 180), ("19:18:00", "Birch", 120)]


def air_check(folder, start, *titles, length_s=180):
    with Run(folder, start=datetime.fromisoformat(start)) as run:
        for title in titles:
            run.play(title, length_s) if title else run.wait(length_s, music=True)
    return run


def test_a_recording_goes_where_its_date_puts_it_and_fills_in_the_time_off(tmp_path):
    with Run(tmp_path, at="2026-01-31T10:00:00Z") as run:
        run.play("Amber", 180)
    with Run(tmp_path, at="2026-01-31T12:00:00Z") as run:
        run.play("Dune", 180)
    air_check(tmp_path, "2026-01-31T11:00:00Z", "Cobalt")
    air_check(tmp_path, "2026-01-31T09:00:00Z", "Birch")
    with Run(tmp_path, live=False) as run:
        assert run.story() == [
            ("09:00:00", "Birch", 180),
            ("10:00:00", "Amber", 180),
            ("10:03:00", "off", 57 * 60),
            ("11:00:00", "Cobalt", 180),
            ("11:03:00", "off", 57 * 60),
            ("12:00:00", "Dune", 180),
        ]


def test_a_recording_that_is_run_again_adds_only_what_was_missed(tmp_path):
    cut_short = air_check(tmp_path, EVENING, "Amber", length_s=40)
    unknown = air_check(tmp_path, EVENING, "Amber", None, "Amber")
    learnt = air_check(tmp_path, EVENING, "Amber", "Birch", "Amber")
    again = air_check(tmp_path, EVENING, "Amber", "Birch", "Amber")
    assert [len(run.scrobbles) for run in (cut_short, unknown, learnt, again)] == [0, 2, 1, 0]
    with Run(tmp_path) as run:
        assert [title for _, title, _ in run.story()] == ["Amber", "Birch", "Amber"]
        period = run.ask("report")["period"]
    assert (period["listened"], period["recognised"], period["unrecognised"]) == (540, 540, 0)


def test_a_song_goes_on_from_one_hours_recording_into_the_next(tmp_path):
    air_check(tmp_path, "2026-01-31T20:59:00Z", "Amber", length_s=60)
    with Run(tmp_path, start=datetime.fromisoformat("2026-01-31T21:00:00Z")) as run:
        run.play("Amber", 60, resumes=run.recalled[0].play)
    assert run.scrobbles == [("Amber", "20:59:00")]


def test_a_disk_that_works_again_gets_what_waited_and_the_problem_goes(tmp_path, monkeypatch):
    monkeypatch.setattr("earmark.outputs.journal._RETRY_S", 0.01)
    (tmp_path / "state").touch()
    with Run(tmp_path / "state") as run:
        run.play("Amber", 180)
        assert listens(run) == [("Amber", 1, 180)]
        assert "Cannot write" in run.journal.health()["problem"]
        (tmp_path / "state").unlink()
        wait_until(lambda: run.journal.health()["ok"])
        (tmp_path / "copy").mkdir()
        shutil.copy(tmp_path / "state/history.sqlite", tmp_path / "copy")
    with Run(tmp_path / "copy") as run:
        assert listens(run) == [("Amber", 1, 180)]
