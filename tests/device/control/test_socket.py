import base64
import contextlib
import io
import json
import shutil
import socket
import stat
import threading

import numpy as np
import pytest
import soundfile

from earmark import __version__
from earmark.cli.main import main
from earmark.control import client, protocol, server
from earmark.control.server import Connection
from earmark.errors import EarmarkError
from earmark.inputs import stream
from earmark.units import RATE_HZ
from tests.support import wait_until
from tests.support.daemon import ThreadedDaemon, summarise


@pytest.fixture
def daemon(library, home):
    with ThreadedDaemon(home, "--db", library.db, "--history") as daemon:
        yield daemon


@pytest.fixture
def command(daemon, capsys):
    def command(*words):
        capsys.readouterr()
        assert main([*words, "--socket", str(daemon.socket)]) == 0
        return capsys.readouterr().out

    return command


def replies_to(daemon, data):
    with daemon.connect() as connection, connection.makefile("rb") as lines:
        with contextlib.suppress(ConnectionError):
            connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)
        replies = []
        with contextlib.suppress(ConnectionError):
            replies.extend(map(json.loads, lines))
        return replies


def wav_of(samples):
    soundfile.write(file := io.BytesIO(), samples, RATE_HZ, format="WAV")
    return file.getvalue()


def test_now_and_status_follow_a_play(daemon, command, library):
    assert command("now").startswith("Nothing is playing: ")
    daemon.feed(library.tunes[1].clip(10, 12))
    now = json.loads(command("now", "--json"))
    assert now["playing"]["track"]["title"] == "Birch"
    assert now["position"] == pytest.approx(22, abs=1)
    assert command("now").startswith("Earmark - Birch  (0:2")
    status = daemon.ask("status")
    assert status["version"] == __version__ and status["load"] > 0
    assert (status["database"]["tracks"], status["database"]["damaged"]) == (4, [])
    assert -50 < status["input"]["rms_dbfs"] < status["input"]["peak_dbfs"] <= 0
    assert f"4 tracks in {library.db}" in command("status")


def test_status_says_why_nothing_is_recognised(daemon, command):
    daemon.feed(np.zeros(8 * RATE_HZ))
    status = daemon.ask("status")
    assert (status["ok"], status["input"]["state"], status["resting"]) == (False, "silent", True)
    assert "digital silence" in command("status")
    daemon.feed(np.sign(np.sin(np.arange(2 * RATE_HZ) / 9)))
    assert daemon.ask("status")["input"]["state"] == "clipping"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(stream, "_STALL_S", 0)
        assert "Nothing is arriving through the pipe" in command("status")


def test_status_names_a_damaged_shard(library, home, tmp_path):
    shutil.copytree(library.db, tmp_path / "db")
    shard = next((tmp_path / "db" / "shards").iterdir())
    shard.write_bytes(b"")
    with ThreadedDaemon(home, "--db", tmp_path / "db") as daemon:
        status = daemon.ask("status")
        with pytest.raises(EarmarkError, match="keeps no history"):
            daemon.ask("history")
    assert status["database"]["damaged"] == [f"shards/{shard.name}"] and not status["ok"]


def test_a_pause_ends_the_play_and_what_follows_goes_unheard(daemon, command, library):
    amber, birch, cobalt, _ = library.tunes
    events = client.watch(daemon.socket, timeout_s=60)
    daemon.feed(amber.clip(0, 12))
    assert command("pause") == command("now") == "Listening is paused.\n"
    daemon.feed(birch.clip(0, 12))
    assert command("resume") == "Listening.\n"
    daemon.feed(cobalt.clip(0, 12))
    plays = wait_until(lambda: daemon.ask("history")["plays"])
    assert "Amber" in [play["track"]["title"] for play in plays]
    daemon.pipe.close()
    assert summarise(events) == [
        (kind, title) for title in ("Amber", "Cobalt") for kind in ("started", "ended")
    ]


def test_watch_prints_events_until_the_daemon_stops(daemon, library, capsys):
    words = ["watch", "--socket", str(daemon.socket)]
    (watching := threading.Thread(target=main, args=[words], daemon=True)).start()
    daemon.status_when(lambda status: status["outputs"]["socket"]["watchers"])
    daemon.feed(library.tunes[3].clip(0, 10))
    daemon.pipe.close()
    watching.join(60)
    started, ended = capsys.readouterr().out.splitlines()
    assert "started  Earmark - Dune" in started and "ended    Earmark - Dune" in ended


def test_a_clip_is_identified_and_never_stored(daemon, library, home):
    match = client.identify(daemon.socket, wav_of(library.tunes[2].clip(20, 6)))
    assert (match["track"]["title"], match["offset"]) == ("Cobalt", pytest.approx(20, abs=0.3))
    assert client.identify(daemon.socket, wav_of(np.zeros(RATE_HZ))) is None
    assert not [path for path in home.rglob("*") if path.is_file() and b"RIFF" in path.read_bytes()]


def test_listening_goes_on_while_a_clip_is_half_sent(daemon, library, monkeypatch):
    monkeypatch.setattr(protocol, "PATIENCE_S", 60)
    audio = base64.encodebytes(wav_of(library.tunes[2].clip(20, 6))).decode()
    request = protocol.encode({"command": "identify", "audio": audio})
    with daemon.connect() as connection:
        connection.sendall(request[:-100])
        daemon.feed(library.tunes[0].clip(0, 12))
        assert daemon.ask("now")["playing"]["track"]["title"] == "Amber"
        connection.sendall(request[-100:])
        assert json.loads(connection.recv(9999))["match"]["track"]["title"] == "Cobalt"


def test_a_malformed_request_gets_an_error_and_the_next_an_answer(daemon):
    complaints = {
        b"now": "one JSON object",
        b"[1]": "one JSON object",
        b"\xff\xfe\0": "one JSON object",
        b"[" * 60_000: "one JSON object",
        b'{"command": ["now"]}': "must be now, status",
        b'{"command": "history", "limit": "x"}': "limit",
        b'{"command": "identify", "audio": "?"}': "in base64",
        b'{"command": "now", "x": "%s"}' % (b"x" * 70_000): "limit of 64 KiB",
    }
    *errors, last = replies_to(daemon, b"\n".join([*complaints, b"\r", b'{"command": "now"}']))
    for reply, complaint in zip(errors, complaints.values(), strict=True):
        assert complaint in reply["error"]
    assert last["playing"] is None


def test_an_oversized_request_is_refused(daemon):
    (reply,) = replies_to(daemon, b"x" * (protocol.LARGEST_IDENTIFY_BYTES + 10**6))
    assert "limit of 16 MiB" in reply["error"]
    with pytest.raises(EarmarkError, match="limit of 12 MB"):
        client.identify(daemon.socket, bytes(protocol.LARGEST_CLIP_BYTES + 1))


@pytest.mark.parametrize("sent", [b"", b'{"command"'])
def test_a_silent_or_slow_client_is_dropped(daemon, monkeypatch, sent):
    monkeypatch.setattr(protocol, "PATIENCE_S", 0.3)
    with daemon.connect() as connection, connection.makefile("rb") as lines:
        connection.sendall(sent)
        (reply,) = map(json.loads, lines)
    assert "no whole request" in reply["error"]


def test_idle_clients_cannot_lock_others_out(daemon):
    with contextlib.ExitStack() as stack:
        first, *_ = [stack.enter_context(daemon.connect()) for _ in range(2 * server.MOST_CLIENTS)]
        assert daemon.ask("status")["outputs"]["socket"]["clients"] <= server.MOST_CLIENTS
        assert b"which is the limit" in first.recv(999)


def test_watchers_are_limited_and_one_that_leaves_frees_its_place(daemon):
    watching = [client.watch(daemon.socket) for _ in range(server.MOST_WATCHERS)]
    with pytest.raises(EarmarkError, match="which is the limit"):
        client.watch(daemon.socket)
    watching.pop().close()
    client.watch(daemon.socket).close()


def test_a_watcher_that_does_not_read_is_dropped_without_a_wait(monkeypatch):
    monkeypatch.setattr(protocol, "PATIENCE_S", 600)
    group, (ours, theirs) = server.Watchers(), socket.socketpair()

    def serve():
        with contextlib.suppress(OSError):
            group.serve(Connection(ours))

    with ours, theirs:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        wait_until(lambda: len(group))
        for _ in range(3 * server.MOST_UNSENT_EVENTS):
            group.publish({"title": "x" * 10_000})
        assert not len(group)
        wait_until(lambda: not thread.is_alive())


def test_the_socket_is_private_and_a_second_daemon_is_refused(daemon, library, capsys):
    assert stat.S_IMODE(daemon.socket.stat().st_mode) == 0o660
    flags = ["--db", library.db, "--input", library.tunes[0].path, "--socket", daemon.socket]
    assert main(["listen", *map(str, flags)]) == 2
    assert "another daemon" in capsys.readouterr().err
    assert daemon.ask("now")["playing"] is None


def test_a_stale_socket_is_replaced_but_another_file_is_not(library, home, capsys):
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(str(home / "earmark.sock"))
    assert main(["now", "--socket", str(home / "earmark.sock")]) == 2
    assert "no daemon is listening" in capsys.readouterr().err
    with ThreadedDaemon(home, "--db", library.db) as daemon:
        assert daemon.ask("now")["playing"] is None
    assert not daemon.socket.exists()
    (home / "notes").write_text("mine")
    flags = ["--db", library.db, "--input", library.tunes[0].path, "--socket", home / "notes"]
    assert main(["listen", *map(str, flags)]) == 2
    assert (home / "notes").read_text() == "mine"
