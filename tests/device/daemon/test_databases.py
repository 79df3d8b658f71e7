"""Several databases, new exports of them, and damage in them, under a running daemon."""

import json
import shutil
import sys

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.control import client
from earmark.daemon import reloader, verifier
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.released import FIXTURES
from tests.support.daemon import ThreadedDaemon, summarise
from tests.support.encoding import encode, save
from tests.support.library import export

ELM = tune(20, seconds=30)


@pytest.fixture(scope="module")
def side(tmp_path_factory):
    """A database of one tune that the library lacks."""
    (music := tmp_path_factory.mktemp("side") / "music").mkdir()
    save(music / "Elm.flac", ELM, "flac-16")
    export(music, music.with_name("db"))
    return music.with_name("db")


def title(daemon):
    return daemon.ask("now")["playing"]["track"]["title"]


def tracks_become(daemon, counts):
    return daemon.status_when(lambda s: [each["tracks"] for each in s["databases"]] == counts)


def test_repeated_databases_are_searched_as_one(library, side, tmp_path, capsys):
    both = np.concatenate([library.tunes[0].clip(0, 15), ELM[: 15 * RATE_HZ]])
    flags = ["--db", str(library.db), "--db", str(side), "--db", f"{side}/../db", "--json"]
    assert main(["listen", *flags, "--input", str(save(tmp_path / "both.wav", both))]) == 0
    events = map(json.loads, capsys.readouterr().out.splitlines())
    assert summarise(events)[::2] == [("started", "Amber"), ("started", "Elm")]
    assert main(["identify", *flags, str(save(tmp_path / "elm.wav", ELM))]) == 0


def test_a_new_export_is_taken_up_unasked(library, home):
    (music := home / "music").mkdir()
    shutil.copy(library.tunes[0].path, music)
    export(music, home / "db")
    with ThreadedDaemon(home, "--db", home / "db") as daemon:
        shutil.copy(library.tunes[1].path, music)
        export(music, home / "db")
        assert tracks_become(daemon, [2])["ok"]
        daemon.feed(library.tunes[1].clip(0, 12))
        assert title(daemon) == "Birch"


def test_a_copy_that_is_under_way_is_taken_up_once_it_is_whole(library, side, home, monkeypatch):
    monkeypatch.setattr(reloader, "_FIRST_RETRY_S", 0.1)
    (shard,) = shutil.copytree(side, home / "new").glob("shards/*")
    whole = shard.read_bytes()
    shard.write_bytes(whole[:100])
    (home / "db").symlink_to(library.db)
    with ThreadedDaemon(home, "--db", home / "db") as daemon:
        (home / "db").unlink()
        (home / "db").symlink_to(home / "new")
        status = daemon.status_when(lambda status: "reload failed" in str(status["problems"]))
        assert status["database"]["tracks"] == 4
        shard.write_bytes(whole)
        daemon.status_when(lambda status: status["ok"] and status["database"]["tracks"] == 1)


def test_a_device_with_no_database_runs_and_takes_up_what_is_learned(library, side, home):
    learned = home / "state/learned/db"
    with ThreadedDaemon(home, "--state-folder", home / "state") as daemon:
        daemon.feed(ELM[: 8 * RATE_HZ])
        status = daemon.ask("status")
        assert (status["database"]["id"], status["reason"]) == (None, "no_database")
        assert "earmark learn" in status["problems"][0]
        shutil.copytree(side, learned)
        assert daemon.ask("reload", changed_only=True)["database"]["tracks"] == 1
        daemon.feed(ELM[8 * RATE_HZ :][: 12 * RATE_HZ])
        assert title(daemon) == "Elm" and daemon.ask("status")["ok"]
        shutil.copytree(library.db, home / ".local/share/earmark/db")
        assert tracks_become(daemon, [4, 1])["database"]["tracks"] == 4
        assert client.identify(daemon.socket, encode(ELM))["track"]["title"] == "Elm"
        shutil.rmtree(learned)
        daemon.status_when(lambda status: status["ok"] and len(status["databases"]) == 1)


@pytest.mark.parametrize("fault", ["another model", "damaged"])
def test_learned_records_that_are_of_no_use_do_not_stop_the_rest(library, side, home, fault):
    learned = home / "state/learned/db"
    shutil.copytree(FIXTURES / "int8" if fault == "another model" else side, learned)
    if fault == "damaged":
        (learned / "manifest.json").write_text("{")
    with ThreadedDaemon(home, "--db", library.db, "--state-folder", home / "state") as daemon:
        daemon.feed(library.tunes[0].clip(0, 12))
        (problem,) = daemon.ask("status")["problems"]
        assert title(daemon) == "Amber" and str(learned) in problem and fault in problem


def test_a_daemon_goes_on_past_damage_and_a_run_over_a_file_fails(library, side, home, capsys):
    (shard,) = shutil.copytree(side, home / "bad").glob("shards/*")
    shard.write_bytes(bytes(shard.stat().st_size))
    flags = ["--db", str(library.db), "--db", str(home / "bad")]
    with ThreadedDaemon(home, *flags) as daemon:
        daemon.feed(np.concatenate([ELM[: 8 * RATE_HZ], library.tunes[0].clip(0, 12)]))
        assert title(daemon) == "Amber" and shard.name in daemon.ask("status")["problems"][0]
        with pytest.raises(EarmarkError, match=shard.name):
            client.identify(daemon.socket, encode(ELM[: 8 * RATE_HZ]))
    capsys.readouterr()
    assert main(["listen", *flags, "--input", str(save(home / "elm.wav", ELM))]) == 2
    assert shard.name in capsys.readouterr().err


def test_a_check_that_hangs_is_given_up(library, home, monkeypatch):
    (hanging := home / "python").write_text("#!/bin/sh\nexec sleep 600\n")
    hanging.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(hanging))
    monkeypatch.setattr(verifier, "_LEAST_DEADLINE_S", 0)
    with (
        ThreadedDaemon(home, "--db", library.db) as daemon,
        pytest.raises(EarmarkError, match=r"still in use.*did not finish in"),
    ):
        daemon.ask("reload")
