import json
import shutil
import signal
import subprocess

import numpy as np
import pytest
import soundfile

from earmark import RATE_HZ, Database, Recogniser
from earmark.cli.main import main
from earmark.errors import EarmarkError
from earmark.learning import jobs
from earmark.learning.jobs import Jobs
from tests.released import FIXTURES
from tests.support import wait_until
from tests.support.daemon import RAW, Daemon
from tests.support.sides import groove, side, song

ARTIST, ALBUM = 'Ana "A/B" & the 夜', "../Low Tide"
RECORD = {"action": "record", "artist": ARTIST, "album": ALBUM}


def learn(folder, samples, *flags):
    soundfile.write(folder.parent / "side.wav", samples, RATE_HZ)
    names = ["--artist", ARTIST, "--album", ALBUM, "--input", folder.parent / "side.wav"]
    return main(list(map(str, ["learn", *names, "--into", folder, *flags])))


def tracks(folder):
    with Database(folder / "db") as database:
        return sorted((track.track_number, track.title) for track in database)


def run(folder, **request):
    return Jobs(folder, [], 2700).run(request)


@pytest.fixture(scope="module")
def first_side(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learn") / "learned"
    (titles := folder.parent / "titles.txt").write_text("A1\t1999\n\nA2\tCafé\n", "utf-16")
    assert learn(folder, side(1, 2), "--titles", titles) == 0
    return folder


@pytest.fixture
def folder(first_side, tmp_path):
    return shutil.copytree(first_side, tmp_path / "learned")


def test_a_song_is_named_from_its_own_start_and_the_groove_is_not(first_side):
    with Database(first_side / "db") as database:
        match = Recogniser(database).identify(song(2)[8 * RATE_HZ : 13 * RATE_HZ])
        assert Recogniser(database).identify(groove(4)) is None
    track = match.track
    assert (track.title, track.artist, track.album) == ("Café", ARTIST, ALBUM)
    assert match.offset == pytest.approx(8, abs=1) and track.duration == pytest.approx(20, abs=2)
    kept = sorted(path.name for path in (first_side / "records").rglob("*") if path.is_file())
    assert kept == ["Side 1.cue", "Side 1.flac"] and not (first_side / ".unfinished").exists()


def test_a_second_side_joins_its_album_and_follows_a_recut_of_the_first(folder):
    assert learn(folder, side(3)) == 0
    assert tracks(folder) == [(1, "1999"), (2, "Café"), (3, "Track 3")]
    first = run(folder, action="list")["sides"][0]
    joined = {
        "title": "Both",
        "start": first["tracks"][0]["start"],
        "end": first["tracks"][1]["end"],
    }
    assert max(run(folder, action="edit", id=first["id"], tracks=[joined])["waveform"]) == 1
    assert tracks(folder) == [(1, "Both"), (2, "Track 2")]


def test_a_known_side_is_not_learned_twice(folder, capsys):
    assert learn(folder, 0.3 * side(1, 2)) == 0
    assert "known already" in capsys.readouterr().out and len(tracks(folder)) == 2


def test_a_side_with_one_new_song_is_learned(folder):
    assert learn(folder, side(1, 2, 1, 3)) == 0 and (6, "Track 6") in tracks(folder)


def test_music_after_the_run_out_is_pointed_out(tmp_path, capsys):
    assert learn(tmp_path / "learned", np.concatenate([side(1, run_out_s=40), side(2)])) == 0
    assert "left out, though it holds music" in capsys.readouterr().err


def test_forgetting_an_album_leaves_a_persons_own_files(folder):
    (notes := next(folder.rglob("*.cue")).with_name("notes.txt")).write_text("first pressing")
    run(folder, action="forget", album=ALBUM)
    assert list(notes.parent.iterdir()) == [notes]


@pytest.mark.parametrize("suffix", [".flac", ".cue"])
def test_either_file_of_a_side_may_be_renamed(folder, suffix):
    (sheet,) = folder.rglob("*.cue")
    sheet.write_text(sheet.read_text().replace(f"Side 1{suffix}", f"Side A{suffix}"))
    sheet.with_suffix(suffix).rename(sheet.with_name(f"Side A{suffix}"))
    assert run(folder, action="export")["warnings"] == [] and len(tracks(folder)) == 2
    run(folder, action="forget", album=ALBUM)
    assert not sheet.parent.exists()


def test_a_side_that_has_lost_its_sheet_is_named_and_left_out(folder):
    assert learn(folder, side(3)) == 0
    next(folder.rglob("Side 1.cue")).unlink()
    (warning,) = run(folder, action="export")["warnings"]
    assert "Side 1.flac is left out" in warning and tracks(folder) == [(3, "Track 3")]


def test_an_album_is_listed_and_forgotten_with_its_audio(folder, capsys):
    assert main(["learn", "--into", str(folder), "--list", "--json"]) == 0
    assert [each["album"] for each in json.loads(capsys.readouterr().out)["sides"]] == [ALBUM]
    assert main(["learn", "--into", str(folder), "--forget", "Another"]) == 2
    assert main(["learn", "--into", str(folder), "--forget", ALBUM.upper()]) == 0
    assert not list(folder.rglob("*.flac")) and not (folder / "db").exists()


@pytest.mark.parametrize(
    "request_",
    [
        {"tracks": [{"title": "x", "start": 30, "end": 10}]},
        {"tracks": [{"title": "x", "start": 0, "end": float("nan")}]},
        {"tracks": [{"title": "x", "start": 0, "end": 999}]},
        {"tracks": "all"},
        {"cover": "bm90IGEgcGljdHVyZQ=="},
        {"id": "../../db/manifest"},
    ],
)
def test_a_bad_edit_changes_nothing(folder, request_):
    before = run(folder, action="list")
    with pytest.raises(EarmarkError):
        run(folder, **{"action": "edit", "id": before["sides"][0]["id"]} | request_)
    assert run(folder, action="list") == before


def test_a_room_with_no_music_is_never_written_down(tmp_path):
    def room():
        yield groove(20)
        assert not any(path.stat().st_size for path in tmp_path.rglob("*.f32"))

    with pytest.raises(EarmarkError, match="no music"):
        Jobs(tmp_path, [], 2700, room()).run(RECORD)


def test_a_full_disk_is_found_before_the_needle_drops(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=50_000_000)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with pytest.raises(EarmarkError, match="has 50 MB free"):
        run(tmp_path, **RECORD)


@pytest.mark.parametrize(("gain", "warning"), [(30, "clipping"), (0.003, "faint")])
def test_a_bad_level_and_the_longest_length_are_pointed_out(tmp_path, monkeypatch, gain, warning):
    monkeypatch.setattr(Jobs, "_export", lambda _: [])
    samples = (gain * side(4, 5)).clip(-1, 1)
    chunks = (samples[start : start + RATE_HZ] for start in range(0, len(samples), RATE_HZ))
    reply = Jobs(tmp_path, [], 21, chunks).run(RECORD)
    assert warning in reply["warnings"][0] and "limit" in reply["warnings"][1]
    assert reply["side"]["tracks"][-1]["end"] <= 22


@pytest.mark.parametrize("step", [(jobs, "replace_with"), (subprocess, "run")])
def test_a_side_that_failed_late_is_finished_once_and_harms_nothing(folder, monkeypatch, step):
    def fill_the_disk(*_, **__):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(*step, fill_the_disk)
        assert learn(folder, side(3)) == 2
    assert len(tracks(folder)) == 2
    assert main(["learn", "--into", str(folder), "--finish"]) == 0
    assert [number for number, _ in tracks(folder)] == [1, 2, 3]


def start(home, *flags):
    places = ["--state-folder", home / "state"]
    return Daemon(home, *places, "--input", "-", *RAW, *flags)


def progress_when(daemon, *states):
    def reached():
        return (progress := daemon.ask("learn", action="progress"))["state"] in states and progress

    return wait_until(reached, f"learning to be {states}", timeout_s=180)


def test_a_daemon_with_no_database_learns_a_side_and_then_announces_it(home):
    with start(home) as daemon:
        command = ["earmark", "learn", "--socket", daemon.socket, "--artist", "A", "--album", "B"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
            daemon.status_when(lambda status: status["recording"])
            daemon.feed(side(1, 2, run_out_s=35))
            assert progress_when(daemon, "done", "failed")["state"] == "done"
            assert "Learned A - B, Side 1" in client.stdout.read()
        assert not daemon.ask("status")["recording"]
        daemon.feed(song(2)[: 10 * RATE_HZ])
        assert daemon.ask("now")["playing"]["track"]["title"] == "Track 2"


@pytest.mark.parametrize("mishap", ["pause", "kill"])
def test_a_recording_that_is_cut_off_can_be_finished_or_thrown_away(home, mishap):
    folder = home / "state/learned"
    with start(home) as daemon:
        daemon.ask("learn", **RECORD)
        daemon.feed(side(1, 2, run_out_s=0))
        wait_until(lambda: daemon.ask("learn", action="progress").get("seconds", 0) > 35)
        assert daemon.ask("learn", action="list")["unfinished"] is None
        if mishap == "kill":
            daemon.stop(signal.SIGKILL)
        else:
            daemon.ask("pause")
            assert "by a pause" in progress_when(daemon, "failed")["message"]
            with pytest.raises(EarmarkError, match="paused"):
                daemon.ask("learn", **RECORD)
    assert run(folder, action="list")["unfinished"]["seconds"] > 30
    flag = "--finish" if mishap == "kill" else "--discard"
    wait_until(lambda: main(["learn", "--into", str(folder), flag]) == 0, "the lock")
    listed = run(folder, action="list")
    assert listed["unfinished"] is None and len(listed["sides"]) == (mishap == "kill")


def test_the_configuration_can_forbid_recording(home, capsys):
    (config := home / "earmark.toml").write_text("learning = false")
    with start(home, "--config", config) as daemon, pytest.raises(EarmarkError, match="forbids"):
        daemon.ask("learn", **RECORD)
    command = ["learn", "--config", str(config), "--artist", "A", "--album", "B"]
    for flags in ([], ["--input", "-"]):
        assert main(command + flags) == 2
        assert "forbids" in capsys.readouterr().err


def test_a_client_follows_and_stops_its_own_job_and_never_anothers(home):
    with start(home) as daemon:
        first = daemon.ask("learn", **RECORD)["job"]
        daemon.ask("learn", action="discard", job=first)
        progress_when(daemon, "failed")
        second = daemon.ask("learn", **RECORD)["job"]
        assert "thrown away" in daemon.ask("learn", action="stop", job=first)["message"]
        with pytest.raises(EarmarkError, match="over already"):
            daemon.ask("learn", action="discard", job=first)
        assert daemon.ask("learn", action="progress", job=second)["state"] == "waiting"
        assert "restarted" in daemon.ask("learn", action="progress", job="lost")["message"]


def fail_to_export(monkeypatch):
    failure = subprocess.CompletedProcess([], 2, "", "No space left on device")
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: failure)


def test_a_side_that_was_stored_but_not_exported_is_thrown_away_whole(folder, monkeypatch):
    with monkeypatch.context() as patch:
        fail_to_export(patch)
        assert learn(folder, side(3)) == 2
    run(folder, action="discard")
    assert len(list(folder.rglob("Side *"))) == 2 and len(tracks(folder)) == 2


def test_a_daemon_exports_a_change_that_was_cut_off(first_side, home, monkeypatch):
    folder = shutil.copytree(first_side, home / "state/learned")
    whole = {"title": "Both", "start": 4, "end": 45}
    with monkeypatch.context() as patch, pytest.raises(EarmarkError, match="No space"):
        fail_to_export(patch)
        run(folder, action="edit", id=run(folder, action="list")["sides"][0]["id"], tracks=[whole])
    with start(home) as daemon:
        assert progress_when(daemon, "done", "failed")["state"] == "done"
        assert [each["tracks"] for each in daemon.ask("status")["databases"]] == [1]


def test_the_records_follow_a_main_database_with_another_model(first_side, home):
    learned = shutil.copytree(first_side, home / "state/learned") / "db"
    with start(home, "--db", FIXTURES / "int8") as daemon:
        assert progress_when(daemon, "done", "failed")["state"] == "done"
        assert not any("another model" in each for each in daemon.ask("status")["problems"])
    with Database(learned) as records, Database(FIXTURES / "int8") as main:
        assert len(records) == 2 and records.model.network_id == main.model.network_id


def test_a_file_is_learned_where_the_running_daemon_keeps_its_records(home, capsys):
    soundfile.write(home / "both.wav", side(1, run_out_s=150), RATE_HZ)
    with start(home) as daemon:
        names = ["--artist", "A", "--album", "B", "--input", str(home / "both.wav")]
        assert main(["learn", "--socket", str(daemon.socket), *names]) == 0
        daemon.status_when(lambda status: status["databases"], "the side to be taken up")
    assert "left out" not in capsys.readouterr().err  # a long run-out is no loss


def test_corrections_to_a_sheet_outlast_an_edit(folder):
    (sheet,) = folder.rglob("*.cue")
    text = sheet.read_text().replace('"Café"', '"Café"\n    PERFORMER "A Guest"')
    sheet.write_text(f"REM DATE 1971\n{text}", "utf-16", newline="\r\n")
    (listed,) = run(folder, action="list")["sides"]
    assert run(folder, action="edit", id=listed["id"], tracks=listed["tracks"])["warnings"] == []
    with Database(folder / "db") as database:
        assert {(each.artist, each.year) for each in database} == {
            (ARTIST, 1971),
            ("A Guest", 1971),
        }


def test_a_side_whose_sheet_has_a_mistake_is_named_and_left_out_until_it_is_mended(folder):
    (sheet,) = folder.rglob("*.cue")
    sheet = sheet.parent.rename(sheet.parent.with_name("- Low [Tide]?")) / sheet.name
    sound = sheet.read_text()
    sheet.write_text(sound.replace("INDEX 01 00:0", "INDEX 01 OO:0"))
    assert "Side 1.cue: line 7" in run(folder, action="export")["warnings"][0]
    assert not (folder / "db").exists()
    assert learn(folder, side(3)) == 0 and tracks(folder) == [(3, "Track 3")]
    sheet.write_text(sound)
    assert run(folder, action="export")["warnings"] == [] and len(tracks(folder)) == 3


@pytest.mark.parametrize("request_", [RECORD, {"action": "export"}])
def test_another_database_in_the_folder_is_never_replaced(tmp_path, library, request_):
    shutil.copytree(library.db, tmp_path / "db")
    with pytest.raises(EarmarkError, match="would be replaced"):
        run(tmp_path, **request_)
    assert len(tracks(tmp_path)) == len(library.tunes)


def test_a_recording_stops_while_there_is_still_room_to_finish_it(tmp_path, monkeypatch):
    def filling():
        usage, samples = shutil.disk_usage(tmp_path)._replace(free=20_000_000), side(4, 5)
        yield samples[: 25 * RATE_HZ]
        monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
        yield samples[25 * RATE_HZ :]
        pytest.fail("it went on recording")

    monkeypatch.setattr(Jobs, "_export", lambda _: [])
    reply = Jobs(tmp_path, [], 2700, filling()).run(RECORD)
    assert "nearly full" in reply["warnings"][0] and len(reply["side"]["tracks"]) == 2
