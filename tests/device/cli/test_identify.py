import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from earmark.cli.main import main
from earmark_tools.tunes import tune
from tests.support import wait_until
from tests.support.encoding import encode, save, to_s16, wav_header
from tests.support.identifying import assert_found, identify


@pytest.fixture(autouse=True)
def clips(library, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "clip.wav", library.tunes[0].clip(21.2, 4))
    save(tmp_path / "other.wav", tune(99, seconds=3))
    (tmp_path / "notes.txt").write_text("Buy more records.")


def test_json_has_a_line_for_each_clip_and_one_bad_file_costs_only_itself(library, capsys):
    status, (bad, found, unknown) = identify(library.db, "notes.txt", "clip.wav", "other.wav")
    assert status == 2
    assert bad == {"query": "notes.txt", "match": None, "error": "not an audio file"}
    assert unknown == {"query": "other.wav", "match": None}
    assert capsys.readouterr().err == "earmark: notes.txt: not an audio file\n"
    match = found["match"]
    assert match["track"].keys() >= {"id", "title", "artist", "album", "duration", "source"}
    assert match["track"]["source"] == "music/Amber.flac"
    assert match["speed"] == pytest.approx(1, abs=0.005)
    assert 0.5 < match["confidence"] <= 1


def test_readable_lines_cannot_steer_the_terminal(library, capsys):
    shutil.copy("other.wav", name := os.fsdecode(b"\x1b[2J\xff.wav"))
    assert main(["identify", "--db", str(library.db), "clip.wav", name]) == 1
    found, unknown = capsys.readouterr().out.splitlines()
    assert found.startswith("clip.wav: Earmark - Amber, at 0:21 (confidence ")
    assert unknown == " [2J\ufffd.wav: no match"


@pytest.mark.parametrize("kind", ["wav-16", "mp3"])
def test_a_dash_reads_standard_input(kind, library, monkeypatch):
    data = encode(library.tunes[0].clip(10, 4), kind, rate_hz=44_100)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert_found(library.db, "-", title="Amber", offset_s=10)


def test_an_endless_pipe_is_answered_once_the_answer_is_sure(library):
    command = ["earmark", "identify", "--db", library.db, "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(wav_header(0) + to_s16(library.tunes[1].clip(0, 13)))
        process.stdin.flush()
        assert process.wait(timeout=120) == 0
        assert b"Birch" in process.stdout.read()


def test_a_truncated_clip_is_named_and_still_answered_if_it_can_be(library, tmp_path, capsys):
    whole = encode(library.tunes[0].clip(10, 10), "wav-16")
    (tmp_path / "half.wav").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "stub.wav").write_bytes(whole[:200])
    status, (half, stub) = identify(library.db, "half.wav", "stub.wav")
    assert (status, half["match"]["track"]["title"]) == (2, "Amber")
    assert stub["error"].startswith("truncated")
    assert "half.wav: truncated" in capsys.readouterr().err


def test_a_missing_database_says_how_to_make_one(capsys):
    assert identify("nowhere", "clip.wav") == (2, [])
    assert "export-db" in capsys.readouterr().err


def test_the_default_database_is_used_at_any_sensitivity(library, home):
    shutil.copytree(library.db, home / ".local/share/earmark/db")
    assert main(["identify", "--sensitivity", "low", "clip.wav"]) == 0


def test_the_configured_database_is_used(library, home, capsys):
    (config := home / ".config/earmark/earmark.toml").parent.mkdir(parents=True)
    config.write_text(f"database = '{library.db}'")
    assert main(["identify", "clip.wav"]) == main(["similar", "clip.wav"]) == 0
    assert capsys.readouterr().out.count("Amber") == 2


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: bytes(len(data))])
def test_damage_is_an_error_that_names_the_file_and_never_just_no_match(library, tmp_path, damage):
    (shard,) = shutil.copytree(library.db, tmp_path / "db").glob("shards/*")
    shard.write_bytes(damage(shard.read_bytes()))
    status, [result] = identify("db", "clip.wav")
    assert status == 2 and shard.name in result["error"]


def test_a_full_disk_is_put_into_words(library):
    with Path("/dev/full").open("w") as full:
        command = ["earmark", "identify", "--db", library.db, "clip.wav"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert "The disk is full" in done.stderr and "Errno" not in done.stderr


def test_a_daemon_gives_the_same_answers_through_its_socket(library, home, capsys):
    socket = home / "earmark.sock"
    ask = ["identify", "--socket", str(socket), "--json", "clip.wav", "other.wav", "notes.txt"]
    assert main(ask) == 2
    assert "no daemon is listening" in capsys.readouterr().err
    command = ["earmark", "listen", "--db", library.db, "--input", "-", "--socket", socket]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as daemon:
        try:
            wait_until(socket.exists, "the socket")
            assert main(ask) == 2
        finally:
            daemon.kill()
    found, unknown, bad = map(json.loads, capsys.readouterr().out.splitlines())
    assert found["match"]["track"]["title"] == "Amber"
    assert found["match"]["offset"] == pytest.approx(21.2, abs=0.15)
    assert (unknown["match"], bad["error"]) == (None, "not an audio file")
