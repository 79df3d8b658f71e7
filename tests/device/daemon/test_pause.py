"""The pause switch, and the other reasons why nothing is playing."""

import os
from pathlib import Path

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.disk import set_marker
from earmark.inputs import stream
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.daemon import Daemon, ThreadedDaemon


def test_now_says_why_nothing_is_playing(library, home, capsys, monkeypatch):
    def now():
        assert main(["now", "--socket", str(daemon.socket)]) == 0
        return daemon.ask("now")["reason"], capsys.readouterr().out

    with ThreadedDaemon(home, "--db", library.db) as daemon:
        daemon.feed(np.zeros(3 * RATE_HZ))
        assert now() == (
            "silence",
            "Nothing is playing: there is only silence, or a steady noise.\n",
        )
        daemon.feed(tune(30, seconds=5))
        assert now() == (
            "unknown",
            "Nothing is playing that Earmark knows, although there is sound.\n",
        )
        daemon.feed(library.tunes[0].clip(0, 12))
        assert now()[0] is None
        daemon.ask("pause")
        assert now() == ("paused", "Listening is paused.\n")
        daemon.ask("resume")
        monkeypatch.setattr(stream, "_STALL_S", 0)
        reason, line = now()
        assert reason == "no_input" and "no microphone" in line
        monkeypatch.undo()


def test_a_pause_is_on_the_disk_before_it_is_confirmed(tmp_path, monkeypatch):
    synced, marker = [], tmp_path / "new" / "paused"
    monkeypatch.setattr(
        os, "fsync", lambda fd: synced.append(Path(f"/proc/self/fd/{fd}").resolve())
    )
    set_marker(marker, present=True)
    assert synced == [marker, marker.parent, tmp_path]
    set_marker(marker, present=False)
    assert synced[3:] == [marker.parent] and not marker.exists()


@pytest.mark.parametrize("is_writable", [True, False])
def test_the_reply_says_whether_a_pause_is_kept(library, home, capsys, is_writable):
    pytest.importorskip("pyaudio")
    if not is_writable:
        (home / "state").write_text("a file, where a folder should be")
    flags = ["--state-folder", home / "state", "--no-history", "--device", "no such microphone"]
    with Daemon(home, "--db", library.db, *flags) as daemon:
        assert main(["pause", "--socket", str(daemon.socket)]) == 0
        assert ("turn the microphone back on" in capsys.readouterr().err) != is_writable
        reply, status = daemon.ask("pause"), daemon.ask("status")
    assert (reply["paused"], reply["kept"], status["ok"]) == (True, is_writable, is_writable)
    assert (home / "state/paused").exists() == is_writable


def test_a_pipes_pause_is_not_kept_and_says_so(library, home):
    with ThreadedDaemon(home, "--db", library.db) as daemon:
        assert "A restart will end this pause" in daemon.ask("pause")["warning"]
        assert daemon.ask("resume")["warning"] is None
