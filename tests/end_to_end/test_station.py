"""A station's log, from a real Icecast that is restarted in the middle of the programme."""

import json
import signal
import time

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.units import RATE_HZ
from tests.support import wait_until
from tests.support.daemon import Daemon
from tests.support.encoding import encode
from tests.support.library import TITLES, TUNE_S

OUTAGE_S = 6


def as_broadcast(tunes):
    silence = np.zeros(2 * RATE_HZ)
    samples = np.concatenate([part for each in tunes for part in (each.samples, silence)])
    return encode(samples, "mp3", rate_hz=44_100, id3v2_version="0", write_xing="0")


def test_every_play_and_the_outage_are_in_the_report(icecast, library, home, capsys):
    def lines(*words):
        assert main([*words, "--json", "--file", str(home / "history.sqlite")]) == 0
        return [json.loads(line) for line in capsys.readouterr().out.splitlines()]

    def hear_until(time_s):
        return daemon.status_when(lambda status: status["stream_time"] > time_s, "the programme")

    half_s = 2 * TUNE_S + 2
    flags = ["--db", library.db, "--input", icecast.url, "--history", "--state-folder", home]
    with icecast.broadcasting("audio/mpeg") as studio:
        studio.sendall(as_broadcast(library.tunes[:2]))
        with Daemon(home, *flags) as daemon:
            hear_until(half_s)
            icecast.stop()
            down_at = time.monotonic()
            status = daemon.status_when(lambda status: status["input"]["state"] == "absent")
            assert not status["ok"] and "being opened again" in status["problems"][0]
            hear_until(status["stream_time"] + OUTAGE_S)
            icecast.start()
            with icecast.broadcasting("audio/mpeg") as studio:
                studio.sendall(as_broadcast(library.tunes[2:]))
                status = daemon.status_when(lambda status: status["input"]["reopened"])
                outage_s = time.monotonic() - down_at
                wait_until(lambda: len(daemon.events) >= 7, "the last play")
                daemon.status_when(lambda status: (status["position"] or TUNE_S) > TUNE_S - 2)
                assert daemon.stop(signal.SIGTERM) == 0
    *tracks, period = lines("report")
    assert {each["track"]["title"]: each["plays"] for each in tracks} == dict.fromkeys(TITLES, 1)
    assert period["recognised"] == pytest.approx(4 * TUNE_S, rel=0.1)
    entries = lines("history", "--all")
    gaps = {each["reason"]: each["seconds"] for each in entries if each["type"] != "play"}
    assert OUTAGE_S <= gaps["no stream"] <= outage_s + 1
    assert period["not_listening"] == pytest.approx(sum(gaps.values()), abs=1)
    log = [each.get("reason") or each["track"]["title"] for each in entries]
    del log[: log[0] == "opening"]  # on a busy machine that takes long enough to be logged
    assert log == [*TITLES[:2], "no stream", *TITLES[2:]]
