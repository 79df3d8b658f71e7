import json
import os
import shutil
import sys
from datetime import UTC, datetime

import pytest

from earmark.cli.main import main
from earmark.doctor.checks import Reading, check_microphone, judge_clock, judge_headroom
from tests.support.daemon import ThreadedDaemon


@pytest.fixture
def doctor(virtual_room, monkeypatch, capsys, home):
    for name, value in virtual_room.env.items() - os.environ.items():
        monkeypatch.setenv(name, value)

    def doctor(*flags):
        capsys.readouterr()
        words = ["doctor", "--json", "--seconds", "1", "--socket", home / "earmark.sock", *flags]
        status = main(list(map(str, words)))
        findings = list(map(json.loads, capsys.readouterr().out.splitlines()))
        assert status == 2 * any(finding["result"] == "failed" for finding in findings)
        return {each["check"]: f"{each['result']}: {each['detail']}" for each in findings}

    return doctor


def test_a_healthy_device_passes(doctor, library, broker, virtual_room):
    virtual_room.play(library.tunes[0].path)
    found = doctor("--db", library.db, "--mqtt", broker.url, "--seconds", 2)
    for check in ("configuration", "microphone", "runtime", "database", "broker"):
        assert found[check].startswith("ok"), found
    assert "% of real time" in found["headroom"] and "It says" in found["clock"]


def test_each_failure_says_how_to_mend_it(doctor, library, broker, tmp_path):
    shutil.copytree(library.db, tmp_path / "db")
    next((tmp_path / "db" / "shards").iterdir()).unlink()
    broker.stop()
    found = doctor("--db", tmp_path / "db", "--mqtt", broker.url)
    remedies = {"microphone": "alsamixer", "database": "export-db", "broker": "is running"}
    for check, remedy in remedies.items():
        assert found[check].startswith("failed") and remedy in found[check]


def test_a_bad_configuration_does_not_stop_the_other_checks(doctor, tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text("nmae = 'bar'")
    for module in ("ai_edge_litert", "tflite_runtime"):
        monkeypatch.setitem(sys.modules, module, None)
    found = doctor("--config", tmp_path / "c.toml", "--device", "Yeti", "--db", tmp_path / "none")
    assert "Did you mean name?" in found["configuration"]
    assert 'no input is named "Yeti"' in found["microphone"]
    assert "pip install ai-edge-litert" in found["runtime"]
    assert "export-db" in found["database"] and found["headroom"].startswith("skipped")


def test_a_running_daemon_is_asked_what_it_hears(doctor, library, broker, home):
    with ThreadedDaemon(home, "--db", library.db, "--mqtt", broker.url) as daemon:
        daemon.feed(library.tunes[0].clip(5, 3))
        daemon.status_when(lambda status: status["outputs"]["mqtt"]["connected"])
        found = doctor("--seconds", 0.1)
    assert found["microphone"].startswith(f'ok: "{home / "audio"}" reached')
    assert str(library.db) in found["database"]
    assert found["broker"].startswith("ok: The daemon is connected")


def test_the_meter_shows_in_a_terminal_and_the_level_is_judged(monkeypatch, capsys):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert check_microphone([Reading("USB", -40, -20, False)]).result == "ok"
    assert f"[{'#' * 20}{'-' * 10}{' ' * 10}]  -40 dBFS" in capsys.readouterr().err
    assert "raise the gain" in check_microphone([Reading("USB", -80, -70, False)]).detail
    assert "Lower its gain" in check_microphone([Reading("USB", -3, 0, True)]).detail


def test_the_clock_is_judged():
    today, epoch = datetime(2026, 6, 1, tzinfo=UTC), datetime(1970, 1, 2, tzinfo=UTC)
    assert judge_clock(today, synchronised=True).result == "ok"
    assert judge_clock(today, synchronised=False).result == "warning"
    assert judge_clock(epoch, synchronised=None).result == "failed"


def test_headroom_tells_a_slow_processor_from_a_busy_one():
    assert judge_headroom(load=0.2, own_load=0.2).result == "ok"
    slow, busy = judge_headroom(load=1.2, own_load=1.1), judge_headroom(load=0.6, own_load=0.1)
    assert slow.result == "failed" and "fewer tracks" in slow.detail
    assert busy.result == "warning" and "other busy programs" in busy.detail
