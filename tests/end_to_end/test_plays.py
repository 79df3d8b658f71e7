"""Streams that are easy to miscount, through the real commands.

In each, the report and both scrobblers must agree on what the listens were.
"""

import csv
import functools
import io
import json
import signal
import subprocess
import threading
from datetime import datetime
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.units import RATE_HZ
from earmark_export.distortions.shaping import rms
from earmark_tools.tunes import tune
from tests.support.daemon import RAW, Daemon
from tests.support.encoding import encode, save
from tests.support.exporting import write_song
from tests.support.lastfm import KEY, LastFm
from tests.support.library import export
from tests.support.outputs import TOKEN, ListenBrainz, Subscriber
from tests.support.recognition import background, silence

SONG_S = 180
START = "2026-01-31T20:00Z"
EIGHT = datetime.fromisoformat(START).timestamp()


@functools.cache
def song(title):
    if title == "V":  # A, with a voice over it from 0:20
        voice = background("talker", SONG_S - 20, seed=3)
        return song("A") + np.append(silence(20), voice * (0.7 * rms(song("A")) / rms(voice)))
    if title == "S":  # opens as B does
        return np.append(part("B", 0, 15), tune(15, seconds=45))
    seed, seconds = {"A": (11, SONG_S), "B": (12, SONG_S), "C": (13, 40), "Epic": (14, 600)}[title]
    return tune(seed, seconds=seconds)


def part(title, start_s, stop_s=None):
    return song(title)[start_s * RATE_HZ : stop_s and stop_s * RATE_HZ]


def exported(folder, songs):
    for title, album, number in songs:
        path = folder / "music" / album / f"{title}.flac"
        write_song(
            path, song(title) / 2, title=title, artist="Lark", album=album, tracknumber=number
        )
    export(folder / "music", folder / "db")
    return folder / "db"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    songs = [("A", "Dawn", "1"), ("B", "Dusk", "1"), ("C", "Dusk", "2"), ("C", "Best of", "7")]
    return exported(tmp_path_factory.mktemp("records"), [*songs, ("Epic", "Night", "1")])


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    songs = [(title, "Versions", str(number)) for number, title in enumerate("AVBS", 1)]
    return exported(tmp_path_factory.mktemp("versions"), songs)


class Station:
    """A configuration with a history and both scrobblers."""

    def __init__(self, home, db, brainz, last_fm, capsys):
        self.home, self.db, self._brainz, self._last_fm = home, db, brainz, last_fm
        self._capsys = capsys
        self.config = home / "earmark.toml"
        self.config.write_text(
            'state_folder = "state"\n[history]\nenabled = true\n'
            f'[listenbrainz]\ntoken = "{TOKEN}"\nurl = "{brainz.url}"\n'
            f'[lastfm]\nkey = "{KEY}"\nurl = "{last_fm.url}"\n'
        )

    def run(self, *words):
        assert main([*map(str, words), "--config", str(self.config)]) == 0
        return self._capsys.readouterr().out

    def lines(self, *words):
        return list(map(json.loads, self.run(*words, "--json").splitlines()))

    def recording(self, *parts):
        """The words that listen to it."""
        path = save(self.home / "recording.wav", np.concatenate(parts))
        return "listen", "--db", self.db, "--input", path, "--start", START

    def hear(self, *parts):
        return [each for each in self.lines(*self.recording(*parts)) if each["type"] == "started"]

    def daemon(self):
        return Daemon(self.home, "--db", self.db, "--config", self.config, "--input", "-", *RAW)

    def history(self):
        return [each["track"]["title"] for each in self.lines("history")]

    def listens(self):
        """Each one's title, and when it began, in seconds after the start."""
        sent = [(each["track"], int(each["timestamp"])) for each in self._last_fm.scrobbles]
        times = [each["listened_at"] for each in self._brainz.listens]
        assert list(zip(self._brainz.titles(), times, strict=True)) == sent
        *groups, _ = self.lines("report")
        reported = [each["track"]["title"] for each in groups for _ in range(each["plays"])]
        assert sorted(reported) == sorted(title for title, _ in sent)
        return [(title, pytest.approx(time - EIGHT, abs=2)) for title, time in sent]


@pytest.fixture
def station(home, records, capsys):
    with ListenBrainz() as brainz, LastFm() as last_fm:
        yield Station(home, records, brainz, last_fm, capsys)
        brainz.shutdown()


def test_a_song_that_is_paused_is_one_listen_dated_at_its_beginning(station):
    room = background("noise", 40) / 10
    first, second = station.hear(part("A", 0, 80), room, part("A", 80, 160))
    assert (first["resumes"], second["resumes"]) == (None, first["play"])
    assert [each["resumes"] for each in station.lines("history")] == [None, first["play"]]
    assert station.listens() == [("A", 0)]


def test_a_long_track_with_a_gap_is_one_listen(station):
    station.hear(part("Epic", 0, 300), silence(13), part("Epic", 300))
    assert station.listens() == [("Epic", 0)]


def test_a_song_that_goes_on_across_a_restart_is_one_listen(station):
    for heard in (part("A", 0, 80), part("A", 80)):
        with station.daemon() as daemon:
            daemon.feed(heard)
            assert daemon.stop(signal.SIGTERM) == 0
    first, second = station.lines("history")
    assert second["resumes"] == first["play"]
    assert station.listens() == [("A", datetime.fromisoformat(first["time"]).timestamp() - EIGHT)]


def test_a_song_played_twice_is_two_listens(station):
    station.hear(song("A"), song("A"))
    assert station.listens() == [("A", 0), ("A", SONG_S)]


def test_nothing_resumes_across_another_song(station):
    starts = station.hear(part("A", 0, 60), song("B"), part("A", 60, 120))
    assert [each["resumes"] for each in starts] == [None] * 3
    assert station.listens() == [("B", 60)]


def test_a_kill_loses_a_minute_at_most(station):
    with station.daemon() as daemon:
        daemon.feed(part("A", 0, 120))
        assert daemon.ask("history")["plays"] == []
    with station.daemon() as daemon:
        (saved,) = daemon.ask("history")["plays"]
    assert saved["track"]["title"] == "A" and 60 <= saved["played"] <= 120


@pytest.mark.parametrize("title", ["V", "A"])
def test_a_song_is_not_counted_as_its_instrumental_nor_that_as_the_song(station, versions, title):
    station.db = versions
    starts = station.hear(part(title, 0, 100))
    assert [each["replaces"] for each in starts] == [None] + [each["play"] for each in starts[:-1]]
    assert station.history() == [title]
    assert station.listens() == [(title, 0)]


@pytest.mark.parametrize("title", ["S", "B"])
def test_of_two_tracks_with_one_opening_only_the_right_one_is_logged(station, versions, title):
    station.db = versions
    (row,) = csv.DictReader(
        io.StringIO(station.run(*station.recording(part(title, 0, 60)), "--csv"))
    )
    assert (row["title"], row["start"]) == (title, "0:00:00")
    (logged,) = station.lines("history")
    assert (logged["track"]["title"], logged["time"]) == (title, "2026-01-31T20:00:00Z")


def test_a_recording_is_reported_with_the_album_being_played(station):
    _, second = station.hear(part("B", 160), part("C", 0, 20))
    assert (second["track"]["title"], second["track"]["album"]) == ("C", "Dusk")
    assert station.lines("history")[1]["track"] == second["track"]


def test_the_retained_now_is_never_null_between_gapless_tracks(station, broker):
    with Subscriber(broker) as subscriber:
        flags = ("--db", station.db, "--input", "-", *RAW, "--mqtt", broker.url, "--name", "bar")
        with Daemon(station.home, *flags) as daemon:
            subscriber.wait("earmark/bar/now")
            for count, heard in enumerate((part("A", 165), part("B", 0, 15)), 2):
                daemon.feed(heard)
                shown = subscriber.wait("earmark/bar/now", count)
    assert [now and now["track"]["title"] for now in map(json.loads, shown)] == [None, "A", "B"]


def announced(db, source, piped=b""):
    command = ["earmark", "listen", "--json", "--db", db, "--input", source]
    done = subprocess.run(command, input=piped, capture_output=True)
    assert done.returncode == 0, done.stderr
    events = map(json.loads, done.stdout.splitlines())
    return [event["track"]["title"] for event in events if event["type"] == "started"]


def test_an_mp3_is_heard_on_standard_input_and_from_a_url(records, tmp_path):
    bare = {"write_xing": "0", "id3v2_version": "0"}
    path = save(tmp_path / "a.mp3", part("A", 0, 15), "mp3", rate_hz=44_100, **bare)
    assert announced(records, "-", path.read_bytes()) == ["A"]
    handler = functools.partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        assert announced(records, f"http://127.0.0.1:{server.server_port}/a.mp3") == ["A"]
        server.shutdown()


def test_a_chained_ogg_may_change_its_rate(records):
    rates = {"A": 44_100, "B": 22_050}
    links = [encode(part(title, 0, 15), "vorbis", rate_hz=hz) for title, hz in rates.items()]
    assert announced(records, "-", b"".join(links)) == ["A", "B"]


def test_an_air_check_lands_on_its_date_and_a_second_run_adds_nothing(station):
    programme = song("A"), tune(99, seconds=60), song("B")
    station.hear(*programme)
    first = station.lines("history", "--all"), station.lines("report")
    a, unknown, b = first[0]
    assert (a["track"]["title"], a["time"][:16]) == ("A", "2026-01-31T20:00")
    assert (b["track"]["title"], b["time"][:16]) == ("B", "2026-01-31T20:04")
    assert (unknown["type"], unknown["time"][:16]) == ("unrecognised", "2026-01-31T20:03")
    assert unknown["seconds"] == pytest.approx(60, abs=3)
    assert first[1][-1]["listened"] == pytest.approx(420, abs=1)
    station.hear(*programme)
    assert (station.lines("history", "--all"), station.lines("report")) == first
    assert station.listens() == [("A", 0), ("B", 240)]


def test_a_pause_is_logged_as_not_listening(station):
    with station.daemon() as daemon:
        daemon.feed(part("A", 0, 10))
        daemon.ask("pause")
        daemon.feed(silence(30))
        daemon.ask("resume")
        daemon.feed(silence(2))
        gaps = [each for each in daemon.ask("history", all=True)["plays"] if each.get("reason")]
    assert sum(each["seconds"] for each in gaps if each["reason"] == "paused") > 29


def test_a_device_that_rolls_back_goes_on_logging_and_loses_nothing(station, released, tmp_path):
    write_song(tmp_path / "music/C.flac", song("C"), title="C", artist="Lark")
    released.run("export-db", tmp_path / "music", "-o", tmp_path / "db")
    state = ("--history", "--state-folder", station.home / "state")
    old = (
        "earmark",
        "listen",
        "--db",
        tmp_path / "db",
        "--input",
        tmp_path / "music/C.flac",
        *state,
    )
    new = ("listen", "--db", station.db, "--input")
    released.run(*old)
    station.run(*new, save(tmp_path / "a.wav", part("A", 0, 10)))
    assert released.run(*old).stderr == ""
    file = ("--file", station.home / "state/history.sqlite")
    listed = released.run("earmark", "history", "--json", *file).stdout.splitlines()
    station.run(*new, save(tmp_path / "b.wav", part("B", 0, 10)))
    plays = station.lines("history")
    assert [each["track"]["title"] for each in plays] == ["C", "A", "C", "B"]
    assert [json.loads(line)["play"] for line in listed] == [each["play"] for each in plays[:3]]
    assert station.lines("report")[0]["plays"] == 2
