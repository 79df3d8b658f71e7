import os
import pty
import re
import select
import shutil
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from earmark.cli.main import main
from earmark.control import client
from earmark.errors import EarmarkError
from earmark.plays.listener import Listener
from tests.support import need, wait_until
from tests.support.daemon import RAW, Daemon, ThreadedDaemon, summarise
from tests.support.library import export

UNIT = Path(__file__).parents[3] / "systemd" / "earmark.service"


@pytest.fixture(scope="module")
def smaller_db(library, tmp_path_factory):
    music = tmp_path_factory.mktemp("smaller") / "music"
    music.mkdir()
    for tune in library.tunes[1:3]:
        shutil.copy(tune.path, music)
    export(music, music.with_name("db"))
    return music.with_name("db")


@pytest.fixture
def systemd(home):
    """Its end of the notify socket."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as end:
        end.bind(str(home / "notify"))
        end.settimeout(60)
        yield end


def drain(end):
    while select.select([end], [], [], 0)[0]:
        end.recv(999)


def point(link, target):
    link.unlink(missing_ok=True)
    link.symlink_to(target)


def test_a_life_under_systemd(library, smaller_db, home, systemd):
    def wait_for(message):
        while systemd.recv(999) != message:
            pass

    birch = library.tunes[1]
    point(home / "db", library.db)
    env = os.environ | {"NOTIFY_SOCKET": systemd.getsockname(), "WATCHDOG_USEC": "2000000"}
    with Daemon(home, "--db", home / "db", "--input", "-", *RAW, "--history", env=env) as daemon:
        assert systemd.recv(999) == b"READY=1"
        wait_for(b"WATCHDOG=1")
        wait_for(b"WATCHDOG=1")  # although the pipe is idle
        watched = client.watch(daemon.socket, timeout_s=60)
        daemon.feed(birch.clip(0, 12))
        point(home / "db", smaller_db)
        daemon.process.send_signal(signal.SIGHUP)
        daemon.feed(birch.clip(12, 3))
        daemon.status_when(lambda status: status["database"]["tracks"] == 2, "the reload")
        daemon.feed(birch.clip(15, 20))
        drain(systemd)  # its queue is short
        assert daemon.stop(signal.SIGTERM) == 0
        wait_for(b"STOPPING=1")
    assert summarise(daemon.events) == [("started", "Birch"), ("ended", "Birch")]
    assert daemon.events[1]["played"] == pytest.approx(35, abs=3)
    assert daemon.events[1]["stream_time"] == pytest.approx(35, abs=0.5)
    assert list(watched) == daemon.events
    assert daemon.log.count("\n") == 1 and "reloaded" in daemon.log
    assert not daemon.socket.exists()


def test_the_watchdog_starves_when_the_loop_is_stuck(library, home, systemd, monkeypatch):
    stuck, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(Listener, "push", lambda *_: (stuck.set(), freed.wait(60), [])[-1])
    monkeypatch.setenv("NOTIFY_SOCKET", systemd.getsockname())
    monkeypatch.setenv("WATCHDOG_USEC", "40000")
    with ThreadedDaemon(home, "--db", library.db) as daemon:
        daemon.pipe.write(bytes(40_000))
        daemon.pipe.flush()
        assert stuck.wait(60)
        drain(systemd)
        assert daemon.ask("now")["playing"] is None  # other threads are alive
        monkeypatch.setattr("earmark.daemon.status._STUCK_AFTER_S", 0)
        assert "loop is stuck" in daemon.ask("status")["problems"][0]
        systemd.settimeout(0.5)
        with pytest.raises(TimeoutError):
            systemd.recv(999)
        freed.set()
        systemd.settimeout(60)
        assert systemd.recv(999) == b"WATCHDOG=1"


def test_a_bad_database_is_refused_and_the_old_one_goes_on(library, smaller_db, home, capsys):
    shutil.copytree(smaller_db, home / "bad")
    shard = next((home / "bad" / "shards").iterdir())
    data = bytearray(shard.read_bytes())
    data[len(data) // 2] ^= 1
    shard.write_bytes(data)
    point(home / "db", library.db)
    with ThreadedDaemon(home, "--db", home / "db") as daemon:
        for target, cause in [("absent", "no database"), ("bad", "damaged")]:
            point(home / "db", home / target)
            with pytest.raises(EarmarkError, match=f"old database is still in use.*{cause}"):
                daemon.ask("reload")
        daemon.feed(library.tunes[0].clip(0, 12))
        status = daemon.ask("status")
        assert status["playing"]["track"]["title"] == "Amber"
        assert any("reload failed" in problem for problem in status["problems"])
        point(home / "db", smaller_db)
        assert main(["reload", "--socket", str(daemon.socket)]) == 0
        assert "Reloaded: 2 tracks." in capsys.readouterr().out
        assert "reload failed" not in str(daemon.ask("status")["problems"])


def test_ctrl_c_ends_the_play_and_no_password_is_logged(library, home, broker):
    broker.start("allow_anonymous false")
    url = broker.url.replace("//", "//me:hunter2@")
    with Daemon(home, "--db", library.db, "--input", "-", *RAW, "--mqtt", url) as daemon:
        daemon.feed(library.tunes[0].clip(0, 12))
        wait_until(lambda: "password" in daemon.log, "the refusal")
        status = daemon.ask("status")
        assert daemon.stop(signal.SIGINT) == 130
    assert summarise(daemon.events) == [("started", "Amber"), ("ended", "Amber")]
    assert not status["ok"] and not status["outputs"]["mqtt"]["connected"]
    assert "hunter2" not in daemon.log + str(status) and "Traceback" not in daemon.log


def test_a_closed_terminal_stops_the_daemon_and_a_sighup_within_one_reloads(library, home):
    window, terminal = pty.openpty()
    with Daemon(home, "--db", library.db, "--input", "-", *RAW, stderr=terminal) as daemon:
        os.close(terminal)
        daemon.feed(library.tunes[0].clip(0, 12))
        daemon.process.send_signal(signal.SIGHUP)
        assert b"reloaded" in os.read(window, 999)
        os.close(window)
        assert daemon.stop(signal.SIGHUP) == 0
    assert summarise(daemon.events) == [("started", "Amber"), ("ended", "Amber")]


def test_two_daemons_cannot_share_a_backlog(library, home, broker, capsys):
    flags = ["--db", library.db, "--mqtt", broker.url, "--state-folder", home / "state"]
    with ThreadedDaemon(home, *flags):
        assert main(["listen", "--input", *map(str, [library.tunes[0].path, *flags])]) == 2
    assert "its own --state-folder" in capsys.readouterr().err


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    def analyse(*words):
        command = [need("systemd-analyze"), *words, tmp_path / UNIT.name]
        return subprocess.run(command, capture_output=True, text=True)

    installed = re.sub(r"/opt/\S+", shutil.which("earmark"), UNIT.read_text())
    (tmp_path / UNIT.name).write_text(installed)
    verdict = analyse("verify", "--recursive-errors=no")
    assert verdict.returncode == 0 and UNIT.name not in verdict.stderr
    report = analyse("security", "--offline=true").stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
