"""Whole runs: simulated, and through the virtual loudspeaker in real time."""

import json
import signal
import subprocess
from contextlib import ExitStack

import pytest

from earmark.cli.main import main as earmark
from earmark_tools.cli import main
from tests.support import wait_until
from tests.support.outputs import Subscriber

LOOPBACK = """
pcm.default {
    type asym
    playback.pcm { type pulse device "room" }
    capture.pcm { type pulse device "room.monitor" }
}
"""


@pytest.fixture
def flags(library, tmp_path):
    paths = ("--db", library.db, "--music", library.music, "-o", tmp_path / "report")
    return ["field-test", *map(str, paths), "--seconds", "8"]


@pytest.fixture
def report(tmp_path):
    path = tmp_path / "report" / "report.json"
    return lambda: path.exists() and json.loads(path.read_text())


@pytest.fixture
def start(virtual_room, tmp_path):
    (tmp_path / "asound.conf").write_text(LOOPBACK)
    env = virtual_room.env | {"ALSA_CONFIG_PATH": str(tmp_path / "asound.conf")}

    def start(*command):
        process = stack.enter_context(subprocess.Popen(command, env=env))
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        yield start


def after_one_trial(field_test, report):
    wait_until(lambda: report() or field_test.poll() is not None, "a trial", timeout_s=180)
    trial = report()["trials"][0]
    assert trial["outcome"] == "recognised"
    assert trial["levels"]["snr_db"] > 3
    assert trial["levels"]["music_db"] == pytest.approx(-30, abs=8)


def test_a_simulated_room_hides_only_the_music_that_is_far_below_its_noise(flags, report, capsys):
    assert main([*flags, "--simulate", "--volumes", "0", "-60", "--excerpts", "1"]) == 0
    trials = report()["trials"]
    assert [t["outcome"] for t in trials] == ["recognised", "missed", "ignored", "ignored"]
    assert trials[0]["levels"]["snr_db"] > 10 > 0 > trials[1]["levels"]["snr_db"]
    assert report()["room"]["noise_db"] == pytest.approx(-45, abs=4)
    assert capsys.readouterr().out.startswith(report()["verdict"])


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (["--music", "absent"], "folder that was exported"),
        (["--unknown", "absent"], "no music in"),
        (["--name", "den"], "needs --mqtt"),
        (["-o", __file__], "cannot write"),
    ],
)
def test_a_mistake_is_named_before_anything_is_played(flags, report, capsys, wrong, cause):
    assert main([*flags, "--simulate", *wrong]) == 2
    assert cause in capsys.readouterr().err
    assert not report()


def test_our_own_microphone_and_ctrl_c(flags, report, start, tmp_path):
    field_test = start("earmark-tools", *flags, "--volumes", "-8")
    after_one_trial(field_test, report)
    field_test.send_signal(signal.SIGINT)
    assert field_test.wait(120) == 130
    assert report()["stopped"] == "interrupted."
    assert all(abs(band["response_db"]) < 3 for band in report()["room"]["bands"])
    assert "Frequency response" in (tmp_path / "report" / "report.html").read_text()


def test_a_daemon_over_its_socket(flags, report, start, library, home, capsys):
    socket = str(home / "socket")
    start("earmark", "listen", "--db", library.db, "--socket", socket)
    wait_until(lambda: earmark(["status", "--socket", socket]) == 0, "the daemon")
    field_test = start("earmark-tools", *flags, "--volumes", "-8", "--socket", socket)
    after_one_trial(field_test, report)
    field_test.kill()
    assert report()["device_database"] == report()["database"]

    def history():
        capsys.readouterr()
        assert earmark(["history", "--json", "--socket", socket]) == 0
        printed = capsys.readouterr()
        assert not printed.err  # it came from the daemon, and not from the file
        return printed.out.splitlines()

    assert earmark(["pause", "--socket", socket]) == 0
    assert json.loads(wait_until(history)[0])["track"] == report()["trials"][0]["track"]


def test_a_daemon_over_mqtt_until_it_dies(flags, report, start, library, broker):
    with Subscriber(broker) as heard:
        daemon = start(
            "earmark", "listen", "--db", library.db, "--mqtt", broker.url, "--name", "den"
        )
        heard.wait("earmark/den/availability")
    field_test = start("earmark-tools", *flags, "--volumes", "-8", "--mqtt", broker.url)
    after_one_trial(field_test, report)
    daemon.kill()
    assert field_test.wait(120) == 2
    assert report()["stopped"] == 'the device "den" went offline.'
    assert report()["room"] is None
