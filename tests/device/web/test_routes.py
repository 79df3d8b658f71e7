"""What the routes say of a real daemon."""

import shutil
import subprocess
from dataclasses import replace

import pytest

from earmark.database.covers import cover_id
from earmark.database.metadata import Metadata
from earmark.errors import EarmarkError
from earmark.web.albums import gather_albums
from tests.support import databases, wait_until
from tests.support.page import MARKUP, PASSWORD, Web, jpeg, listening, messages, retag


@pytest.fixture(scope="module")
def evening(tmp_path_factory, library, covered):
    """Amber and Birch have played, and Cobalt is playing."""
    folder = tmp_path_factory.mktemp("web")
    with listening(folder, covered.db) as daemon, Web(folder) as web:
        daemon.status_when(lambda status: status["outputs"]["socket"]["watchers"])
        web.json("/api/albums")  # counts from before the plays
        with web.open("/api/events") as stream:
            for tune in library.tunes[:3]:
                daemon.feed(tune.clip(0, 30))
            events = messages(stream)
            web.events = [next(events) for _ in range(5)]
        web.daemon = daemon
        yield web


def test_now_and_the_events_are_the_daemons_own(evening):
    assert evening.events == evening.daemon.events
    assert evening.json("/api/now")["playing"] == evening.daemon.ask("now")["playing"]


def test_a_cover_is_found_by_its_id_alone(evening, covered):
    cover = evening.ask(f"/cover/{cover_id(covered.red)}")
    assert (cover.body, cover.headers["Content-Type"]) == (covered.red, "image/jpeg")
    for other in ("0" * 20, "manifest.json", "..%2Fmanifest.json", "%00", "%ff", "a" * 5000):
        assert evening.ask(f"/cover/{other}").status == 404


def test_a_guest_sees_one_cover_and_no_path(evening, covered):
    with Web(evening.daemon.socket.parent, "--guests", password=PASSWORD) as web:
        with web.open("/api/live") as stream:
            presents = [next(messages(stream))["now"], web.json("/api/now")]
        for present in presents:
            track = present["playing"]["track"]
            assert (track["title"], track["source"]) == ("Cobalt", "")
        assert web.ask(f"/cover/{cover_id(covered.blue)}").body == covered.blue
        assert web.ask(f"/cover/{cover_id(covered.red)}").status == 401


def test_the_history_comes_newest_first_in_pages(evening):
    first = evening.json("/api/history?limit=1")
    second = evening.json(f"/api/history?limit=1&after={first['next']}")
    assert [page["plays"][0]["track"]["title"] for page in (first, second)] == [MARKUP, "Amber"]
    assert len(evening.json("/api/history?search=PREMIERE")["plays"]) == 1


@pytest.mark.parametrize("command", ["history", "report"])
def test_a_download_is_what_the_command_prints(evening, command):
    words = ["earmark", command, "--csv", "--socket", evening.daemon.socket]
    printed = subprocess.run(words, capture_output=True, check=True).stdout.decode("utf-8-sig")
    assert evening.ask(f"/api/{command}.csv").body.decode("utf-8-sig") == printed
    assert "\"'=<img" in printed


@pytest.mark.parametrize(
    "path", ["history?after=-1", "history.csv?since=soon", "report.csv?by=colour", "albums?after=²"]
)
def test_a_bad_parameter_is_named(evening, path):
    reply = evening.ask(f"/api/{path}".replace("²", "%C2%B2"))
    assert reply.status == 400
    assert f"`{path.partition('?')[2].partition('=')[0]}`" in reply.body.decode()


def test_albums_are_searched_and_their_plays_counted(evening):
    def listed(query):
        return [(a["title"], a["plays"]) for a in evening.json(f"/api/albums?{query}")["albums"]]

    wait_until(lambda: listed("order=most")[:2] == [(MARKUP, 1), ("Première", 1)])
    assert listed("search=premiere+EARMARK") == listed("search=amber") == [("Première", 1)]
    (album,) = evening.json("/api/albums?search=1971")["albums"]
    (track,) = evening.json(f"/api/albums/{album['id']}")["tracks"]
    assert evening.json(f"/api/albums/{album['id']}/plays") == {track["id"]: 1}
    with pytest.raises(EarmarkError, match="`ids` must be"):
        evening.daemon.ask("report", ids=[1])
    assert evening.ask("/api/albums/other").status == 404


def test_it_follows_a_new_export_and_keeps_it_while_the_daemon_is_away(home, library):
    db, green = shutil.copytree(library.db, home / "db"), jpeg(2)
    with Web(home) as web:
        with listening(home, db) as daemon:
            assert web.json("/api/albums?search=estuary")["count"] == 0
            retag(library.db, db, {"Dune": {"album": "Estuary", "cover": cover_id(green)}}, [green])
            daemon.ask("reload")
            assert web.ask(f"/cover/{cover_id(green)}").body == green
        assert web.json("/api/albums?search=estuary")["count"] == 1


def test_tracks_gather_into_albums_as_on_a_shelf(tmp_path):
    def entry(number, artist, album, folder, *, also_on=None, **tags):
        plain = databases.entry(number, rows=20)
        track = replace(
            plain.track, artist=artist, album=album, source=f"{folder}/{number}", **tags
        )
        others = [replace(track, album=also_on, source="elsewhere/1")] if also_on else []
        return replace(plain, track=track, other_albums=others)

    entries = [
        entry(0, "The Larks", "Hits", "larks/cd2", disc_number=2, track_number=1),
        entry(1, "The Larks", "Hits", "larks/cd1", disc_number=1, track_number=9, also_on="Dawn"),
        entry(2, "Émile", "Hits", "emile"),
        entry(3, "Ann", "Summer", "summer"),
        entry(4, "Bob", "Summer", "summer"),
        entry(5, "Ann", None, "loose"),
        entry(6, None, None, "loose"),
    ]
    databases.write(tmp_path / "db", entries)
    with Metadata(tmp_path / "db") as database:
        shelf = [(a.artist, a.title, [t.id for t in a.tracks()]) for a in gather_albums([database])]
    assert shelf == [
        ("Ann", None, ["id5"]),
        ("Émile", "Hits", ["id2"]),
        ("The Larks", "Dawn", ["id1"]),
        ("The Larks", "Hits", ["id1", "id0"]),
        ("Various artists", "Summer", ["id3", "id4"]),
        (None, None, ["id6"]),
    ]
