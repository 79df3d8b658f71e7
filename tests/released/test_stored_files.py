"""What users stored with 0.1.0 opens, whole."""

import hashlib
import json
import shutil
import subprocess

import pytest
import soundfile

import earmark
from earmark_tools.tunes import tune
from tests.released import FIXTURES
from tests.released.interface import RAW, ask, json_lines, run, subscribed
from tests.support import wait_until
from tests.support.outputs import TOKEN, ListenBrainz

STORED = json.loads((FIXTURES / "stored.json").read_text())
CLIP = FIXTURES / "clip.ogg"


def holds(found, stored):
    """Whether all that was stored is there. A record may have gained fields."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], stored[key]) for key in stored)
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


def assert_has_tracks(folder, stored):
    with earmark.Database(folder) as database:
        tracks = {track.id: track for track in map(database.track, range(len(database)))}
    assert len(tracks) == len(stored)
    for track in stored:
        assert {name: getattr(tracks[track["id"]], name) for name in track} == track


def assert_names_the_clip(folder):
    with earmark.Database(folder) as database:
        match = earmark.Recogniser(database).identify(earmark.stream_file(CLIP))
    assert (match.track.title, match.offset) == ("Été", pytest.approx(3, abs=0.1))


def test_the_fixtures_are_as_the_release_wrote_them():
    for name, digest in STORED["sha256"].items():
        assert hashlib.sha256((FIXTURES / name).read_bytes()).hexdigest() == digest, name


@pytest.mark.parametrize("name", ["float32", "int8", "earlier/float32", "earlier/int8"])
def test_a_database_opens_whole(name):
    run("earmark", "db", "verify", "--db", FIXTURES / name)
    (info,) = json_lines("earmark", "db", "info", "--db", FIXTURES / name)
    assert holds(info, STORED[name]["info"]), info
    assert_has_tracks(FIXTURES / name, STORED[name]["tracks"])


@pytest.mark.parametrize("name", ["float32", "int8"])
def test_a_database_still_names_its_music_and_finds_the_like(name):
    assert_names_the_clip(FIXTURES / name)
    (like,) = json_lines("earmark", "similar", "--db", FIXTURES / name, CLIP)
    assert like["similar"][0]["track"]["title"] == "Été"


@pytest.mark.parametrize("has_its_database", [True, False])
def test_a_catalogue_gives_its_database_again_with_the_music_away(tmp_path, has_its_database):
    if has_its_database:
        shutil.copytree(FIXTURES / "int8", tmp_path / "db")
    catalogue = shutil.copy(FIXTURES / "catalogue.sqlite", tmp_path)
    run("export-db", "-o", tmp_path / "db", "--catalogue", catalogue)
    assert_has_tracks(tmp_path / "db", STORED["int8"]["tracks"])
    assert_names_the_clip(tmp_path / "db")
    (info,) = json_lines("earmark", "db", "info", "--db", tmp_path / "db")
    assert (info["precision"], info["network"]) == ("int8", STORED["int8"]["info"]["network"])


@pytest.mark.parametrize("name", ["earlier/float32", "int8", "float32"])
def test_a_model_of_either_format_still_exports(tmp_path, name):
    (model,) = (FIXTURES / name).glob("*.tflite")
    (tmp_path / "music").mkdir()
    soundfile.write(tmp_path / "music/tune.flac", tune(7, seconds=5), earmark.RATE_HZ)
    run("export-db", tmp_path / "music", "-o", tmp_path / "db", "--model", model)
    (info,) = json_lines("earmark", "db", "info", "--db", tmp_path / "db")
    assert (info["tracks"], info["network"]) == (1, STORED[name]["info"]["network"])


def test_an_export_by_the_release_is_refreshed_with_its_ids_and_its_model(
    released, flac_clip, tmp_path
):
    released.run("export-db", tmp_path / "music", "-o", tmp_path / "db")
    identify = ("earmark", "identify", "--db", tmp_path / "db", flac_clip)
    before = json.loads(released.run(*identify, "--json").stdout)["match"]["track"]
    soundfile.write(tmp_path / "music/tune.flac", tune(7, seconds=5), earmark.RATE_HZ)
    run("export-db", "-o", tmp_path / "db")
    assert holds(json_lines(*identify)[0]["match"]["track"], before)
    (info,) = json_lines("earmark", "db", "info", "--db", tmp_path / "db")
    assert (info["tracks"], info["network"]) == (2, STORED["float32"]["info"]["network"])


def test_a_history_is_listed_whole(tmp_path):
    history = shutil.copy(FIXTURES / "state/history.sqlite", tmp_path)
    assert holds(json_lines("earmark", "history", "--file", history), STORED["history"])


def test_a_daemon_delivers_the_backlogs_and_continues_the_history(home, broker):
    """Its configuration is the shipped one, edited as that file's comments say."""
    shutil.copytree(FIXTURES / "state", home / "state")
    (home / "listenbrainz-token").write_text(TOKEN)
    with ListenBrainz() as scrobbles, subscribed(broker) as (_, topics):
        text = (FIXTURES / "shipped.toml").read_text()
        for example, setting in {
            '#database = "/var/lib/earmark/db"': f'database = "{FIXTURES}/float32"',
            '#name = "kitchen"': 'name = "kitchen"',
            '#socket = "/run/earmark/earmark.sock"': 'socket = "earmark.sock"',
            '#state_folder = "/var/lib/earmark"': 'state_folder = "state"',
            '#url = "mqtt://homeassistant.local:1883"': f'url = "{broker.url}"',
            '#url = "https://api.listenbrainz.org"': f'url = "{scrobbles.url}"',
            "#token_file": "token_file",
        }.items():
            assert example in text
            text = text.replace(example, setting)
        (home / "earmark.toml").write_text(text)
        command = ["earmark", "listen", "--config", home / "earmark.toml", *RAW]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as daemon:
            daemon.stdin.write(soundfile.read(CLIP, dtype="float32")[0].tobytes())
            daemon.stdin.flush()
            events = topics.setdefault("earmark/kitchen/events", [])
            wait_until(lambda: len(events) > 2 and scrobbles.listens, "the backlogs")
            assert holds(ask(home / "earmark.sock", "history")["plays"][:1], STORED["history"])
        scrobbles.shutdown()
    assert holds(events[:2], STORED["mqtt-backlog"])
    assert holds(scrobbles.listens[:1], STORED["listenbrainz-backlog"])
    plays = json_lines("earmark", "history", "--file", home / "state/history.sqlite")
    assert len(plays) == 2
    assert holds(plays[:1], STORED["history"])


def test_a_paused_device_stays_paused(home):
    pytest.importorskip("pyaudio")
    (home / "paused").touch()
    words = ("--db", FIXTURES / "float32", "--state-folder", home, "--socket", home / "socket")
    now = ["earmark", "now", "--json", "--socket", home / "socket"]
    with subprocess.Popen(["earmark", "listen", *words, "--device", "not plugged in"]) as daemon:
        try:
            reply = wait_until(lambda: subprocess.run(now, capture_output=True).stdout)
        finally:
            daemon.terminate()
    assert json.loads(reply)["paused"] is True
