import os
import resource
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import earmark_export.export
from earmark.similar.timbre import Timbre
from earmark_export.catalogue import recordings
from earmark_export.workers import extractor, pool
from tests.support import wait_until
from tests.support.databases import snapshot
from tests.support.exporting import song, write_song

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="patches reach workers by a fork")

# The real command, but for a decoder that reports its process and then waits at "9.flac".
STALLING = """
import os, pathlib, sys, time
from earmark_export.cli import main
from earmark_export.workers import extractor
stream_file = extractor.stream_file
def stall(path):
    if path.name == "9.flac":
        (path.parent.parent / "stalled").symlink_to(f"/proc/{os.getpid()}")
        time.sleep(600)
    return stream_file(path)
extractor.stream_file = stall
sys.exit(main())
"""


def at_file(monkeypatch, name, action):
    stream_file = extractor.stream_file

    def stream(path):
        if path.name == name:
            action(path)
        return stream_file(path)

    monkeypatch.setattr(extractor, "stream_file", stream)


def is_running(folder):
    try:
        return ") Z " not in (folder / "stat").read_text()
    except OSError:
        return False


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda path: os.kill(os.getpid(), signal.SIGKILL), "the decoder crashed"),
        (lambda path: 1 / 0, "the decoder failed (ZeroDivisionError"),
        (lambda path: path.write_bytes(path.read_bytes() + b"more"), "it changed"),
    ],
)
def test_a_fault_costs_one_file_until_the_next_run(export, monkeypatch, fault, cause):
    export.add(1, 2, 3)
    with monkeypatch.context() as patch:
        at_file(patch, "2.flac", fault)
        assert set(export(export.music)) == {"music/1.flac", "music/3.flac"}
    assert f"2.flac: {cause}" in export.out
    assert len(export()) == 3 and len(export.decoded) == 1


def test_a_hang_costs_one_file(export, monkeypatch):
    export.add(1)
    export(export.music)
    export.add(2)
    at_file(monkeypatch, "2.flac", lambda path: time.sleep(600))
    monkeypatch.setattr(pool, "TIMEOUT_S", 0.5)
    assert list(export()) == ["music/1.flac"]
    assert "2.flac: the decoder hung" in export.out


def test_a_slow_file_that_makes_progress_is_not_taken_for_a_hang(export, monkeypatch):
    export.add(1)
    stream_file = extractor.stream_file

    def dawdle(path):
        for chunk in np.array_split(np.concatenate(list(stream_file(path))), 30):
            time.sleep(0.1)
            yield chunk

    monkeypatch.setattr(extractor, "stream_file", dawdle)
    monkeypatch.setattr(pool, "TICK_S", 0.2)
    monkeypatch.setattr(pool, "TICK_S", 0.2)
    monkeypatch.setattr(pool, "TIMEOUT_S", 2)
    assert len(export(export.music)) == 1


def test_a_worker_killed_once_costs_nothing(export, monkeypatch):
    export.add(1, 2)
    victim = export.root / "victim"
    victim.touch()

    def die_once(path):
        if victim.exists():
            victim.unlink()
            os.kill(os.getpid(), signal.SIGKILL)

    at_file(monkeypatch, "2.flac", die_once)
    assert len(export(export.music)) == 2 and not victim.exists()


def test_a_known_file_that_cannot_be_read_today_keeps_its_track(export, monkeypatch):
    (path,) = export.add(1)
    before = export(export.music)
    os.utime(path, (0, 0))

    def refuse(*_):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(extractor, "audio_digest", refuse)
    assert export() == before
    assert "1.flac: permission denied" in export.out


def test_the_biggest_files_are_begun_first(export, monkeypatch):
    paths, log = export.add(1, 2, 3, 4), export.root / "log"
    stream_file = extractor.stream_file

    def stream(path):
        with log.open("a") as file:
            print(path, file=file)
        return stream_file(path)

    monkeypatch.setattr(extractor, "stream_file", stream)
    export(export.music)
    order = list(map(Path, log.read_text().splitlines()))
    assert order == sorted(paths, key=lambda path: -path.stat().st_size)


@pytest.mark.parametrize("stage", [(Timbre, "push"), (earmark_export.export, "timbre_attachment")])
def test_a_failure_of_timbre_costs_no_track(export, monkeypatch, stage):
    export.add(1)
    monkeypatch.setattr(*stage, lambda *_, **__: 1 / 0)
    assert len(export(export.music)) == 1
    assert not list(export.db.glob("attachments/*"))


def test_a_new_kind_of_timbre_is_computed_and_changes_no_shard(export, monkeypatch):
    export.add(1)
    export(export.music)
    assert list(export.db.glob("attachments/timbre*"))
    monkeypatch.setattr(recordings, "TIMBRE_VERSION", recordings.TIMBRE_VERSION + 1)
    export()
    assert len(export.decoded) == 1 and "wrote 0 of" in export.out


def test_spawned_workers_give_the_same_bytes(export, monkeypatch):
    export.add(1)
    export(export.music)
    forked = snapshot(export.db)
    export.db, export.catalogue = export.root / "db2", export.root / "catalogue2"
    monkeypatch.setattr(pool, "start_method", lambda: "spawn")
    export(export.music)
    assert snapshot(export.db) == forked


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_run_shuts_others_out_and_when_stopped_is_resumed(export, ending):
    export.add(1)
    export(export.music)
    before = snapshot(export.db)
    # The smallest goes last. With one worker, the first is stored before the third is begun.
    export.add(2, 3)
    write_song(export.music / "9.flac", song(9, 2))
    stalled = export.root / "stalled"
    with export.start(program=[sys.executable, "-c", STALLING]) as run:
        try:
            wait_until(stalled.exists, "the worker to stall")
            export(status=2)
            assert "another export-db is using the catalogue" in export.err
        finally:
            run.send_signal(ending)
        assert "Traceback" not in run.communicate()[1]
    wait_until(lambda: not is_running(stalled), "the worker to end")
    assert snapshot(export.db) == before
    assert len(export()) == 4 and len(export.decoded) in (1, 2)


def test_a_full_disk_leaves_the_database_whole_and_the_next_run_finishes(export):
    export.add(1)
    export(export.music)
    before, room = snapshot(export.db), export.catalogue.stat().st_size
    export.add(2, 3, 4, 5, 6)

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

    run = export.start(preexec_fn=limit_files)
    error = run.communicate()[1]
    assert run.returncode == 2 and "Make room on its disk" in error and "Traceback" not in error
    assert snapshot(export.db) == before
    assert len(export()) == 6 and len(export.decoded) < 5
