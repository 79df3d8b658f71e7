import io
import socket
from contextlib import ExitStack, closing
from datetime import datetime

import pytest

from earmark import paths
from earmark.cli.main import main
from earmark.config.loading import load_settings
from earmark.config.settings import LastFmSettings, ListenBrainzSettings
from earmark.outputs.listens import is_listen
from earmark.outputs.scrobbling import lastfm, listenbrainz
from earmark.outputs.scrobbling.scrobbler import Scrobbler
from tests.support import wait_until
from tests.support.broker import free_port
from tests.support.lastfm import API_KEY, KEY, SECRET, SESSION, LastFm, failure
from tests.support.outputs import TOKEN, ListenBrainz, track

EVENING = datetime.fromisoformat("2026-01-31T20:15:00Z")
NO_CLOCK = datetime.fromisoformat("1970-01-01T00:09:00Z")
RECORDING, RELEASE = "e225fb84-dc9a-419e-adcd-9890f59ec432", "aa1ea1ac-7ec4-4542-a494-105afbfe547d"
TAGS = {"recording_mbid": RECORDING, "release_mbid": RELEASE, "track_number": 3}


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr("earmark.outputs.scrobbling.scrobbler._FIRST_RETRY_S", 0.01)


@pytest.fixture
def server():
    with ListenBrainz() as server:
        yield server
        server.shutdown()


@pytest.fixture
def last_fm():
    with LastFm() as server:
        yield server


@pytest.fixture
def start(server, last_fm, tmp_path):
    def start(service, folder=tmp_path):
        scrobbler = Scrobbler(service, folder and folder / service.name, limit=100)
        return stack.enter_context(closing(scrobbler))

    with ExitStack() as stack:
        yield start


@pytest.fixture
def to_listenbrainz(start, server):
    return lambda token=TOKEN, url=server.url, **options: start(
        listenbrainz.ListenBrainz(ListenBrainzSettings(token=token, url=url)), **options
    )


@pytest.fixture
def to_last_fm(start, last_fm):
    return lambda key=KEY, url=last_fm.url: start(lastfm.LastFm(LastFmSettings(key=key, url=url)))


def nowhere():
    return f"http://127.0.0.1:{free_port()}"


def send(scrobbler, *titles, **tags):
    for title in titles:
        scrobbler.scrobble(track(title, **tags), EVENING)
    return scrobbler


@pytest.mark.parametrize(("duration", "enough_s"), [(200, 100), (1200, 240)])
def test_a_listen_is_half_the_track_or_four_minutes(duration, enough_s):
    assert is_listen(enough_s, track(duration=duration))
    assert not is_listen(enough_s - 1, track(duration=duration))


def test_a_listen_has_its_ids_and_the_time_it_began(server, to_listenbrainz):
    send(to_listenbrainz(), "Amber", isrc="GBAYE6700149", **TAGS)
    (listen,) = wait_until(lambda: server.listens)
    assert listen["listened_at"] == 1_769_890_500
    metadata = listen["track_metadata"]
    assert (metadata["artist_name"], metadata["release_name"]) == ("The Larks", "Dawn")
    assert metadata["additional_info"].items() >= {
        ("duration_ms", 200_000),
        ("recording_mbid", RECORDING),
        ("release_mbid", RELEASE),
        ("isrc", "GBAYE6700149"),
        ("tracknumber", "3"),
    }


def test_playing_now_is_cleared_when_the_play_ends_or_the_daemon_stops(server, to_listenbrainz):
    scrobbler = to_listenbrainz()
    for stop in (lambda: scrobbler.announce(None), scrobbler.close):
        scrobbler.announce(track())
        wait_until(lambda: server.showing == "Amber")
        stop()
        wait_until(lambda: not server.showing)
    assert len(server.playing_now) == 2


def test_a_listen_needs_an_artist_and_survives_any_other_tag(server, to_listenbrainz):
    scrobbler = send(to_listenbrainz(), "nameless", artist=None)
    long = dict.fromkeys(["artist", "album", "isrc", "recording_mbid"], "🎵" * 999)
    send(scrobbler, "\0" + "🎵" * 999, **long)
    assert wait_until(server.titles) == ["🎵" * 250]


def test_listens_outlast_an_absent_server_a_wrong_token_and_restarts(
    server, to_listenbrainz, caplog
):
    offline = send(to_listenbrainz(url=nowhere()), "Amber", "Birch")
    assert "Cannot reach" in wait_until(lambda: offline.health()["problem"])
    offline.close()
    refused = to_listenbrainz(token="hunter2")
    assert "token" in wait_until(lambda: refused.health()["problem"])
    refused.close()
    assert "hunter2" not in caplog.text
    to_listenbrainz()
    assert wait_until(server.titles) == ["Amber", "Birch"]


def test_a_401_is_explained_in_the_servers_own_words(server, to_listenbrainz):
    server.script = [(401, {"error": f"The account of {TOKEN} has no e-mail address."}, {})] * 99
    scrobbler = send(to_listenbrainz(), "Amber")
    assert "of ... has no e-mail address" in wait_until(lambda: scrobbler.health()["problem"])


def test_a_problem_goes_with_its_cause_though_no_listen_waits(
    server, last_fm, to_listenbrainz, to_last_fm
):
    server.script, last_fm.script = [(503, {}, {})] * 99, [failure(11, "Service Offline")] * 99
    for peer, scrobbler in ((server, to_listenbrainz()), (last_fm, to_last_fm())):
        scrobbler.announce(track())
        wait_until(lambda health=scrobbler.health: health()["problem"])
        scrobbler.announce(None)
        peer.script = []
        wait_until(lambda health=scrobbler.health: health()["ok"])


def test_only_the_apis_own_answer_settles_a_listen(server, to_listenbrainz):
    moved = {"Location": f"{server.url}/elsewhere"}
    server.script = [
        (503, {}, {}),
        (200, "Log in to the Wi-Fi", {}),
        (400, "", {}),
        (307, "", moved),
    ]
    scrobbler = send(to_listenbrainz(), "Amber")
    assert wait_until(server.titles) == ["Amber"]
    wait_until(lambda: scrobbler.health()["ok"])


def test_one_invalid_listen_costs_only_itself(server, to_listenbrainz):
    offline = send(to_listenbrainz(url=nowhere()), "Amber")
    offline.scrobble(track("No clock"), NO_CLOCK)
    send(offline, "Birch").close()
    scrobbler = to_listenbrainz()
    wait_until(lambda: scrobbler.health()["backlog"] == 0)
    assert server.titles() == ["Amber", "Birch"]
    assert scrobbler.health()["refused"] == 1


@pytest.mark.parametrize("status", [200, 429])
def test_the_rate_limit_is_obeyed(server, to_listenbrainz, status):
    headers = {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset-In": "1"}
    server.script = [(status, {"status": "ok"} if status == 200 else {"error": "Slow"}, headers)]
    scrobbler = send(to_listenbrainz(), "Amber")
    wait_until(lambda: server.request_times)
    send(scrobbler, "Birch")
    assert wait_until(server.titles) == (["Birch"] if status == 200 else ["Amber", "Birch"])
    assert server.request_times[1] - server.request_times[0] >= 1


@pytest.mark.parametrize(("limit_s", "sent"), [("1", ["Amber"]), ("600", [])])
def test_closing_with_no_disk_waits_out_a_short_limit(
    server, to_listenbrainz, monkeypatch, caplog, limit_s, sent
):
    monkeypatch.setattr("earmark.outputs.queued._PATIENCE_S", 0.5)
    server.script = [(429, {"error": "Slow"}, {"X-RateLimit-Reset-In": limit_s})]
    scrobbler = send(to_listenbrainz(folder=None), "Amber")
    wait_until(lambda: server.request_times)
    scrobbler.close()
    assert server.titles() == sent
    assert ("rate limit" in caplog.text) == (not sent)


def test_last_fm_is_told_what_plays_and_then_of_the_listen(last_fm, to_last_fm):
    scrobbler = to_last_fm()
    scrobbler.announce(track("Été & 夏"))
    assert wait_until(lambda: last_fm.playing_now) == ["Été & 夏"]
    send(scrobbler, "Été & 夏", album_artist="Various", **TAGS)
    assert wait_until(lambda: last_fm.scrobbles) == [
        {
            "artist": "The Larks",
            "track": "Été & 夏",
            "album": "Dawn",
            "albumArtist": "Various",
            "trackNumber": "3",
            "mbid": RECORDING,
            "duration": "200",
            "timestamp": "1769890500",
        }
    ]


def test_last_fm_gets_a_backlog_in_order_and_fifty_at_a_time(last_fm, to_last_fm, caplog):
    titles = [str(number) for number in range(60)]
    refused = send(to_last_fm(key=f"{API_KEY}:{SECRET}:revoked"), *titles)
    assert "earmark lastfm" in wait_until(lambda: refused.health()["problem"])
    refused.close()
    assert not any(secret in caplog.text for secret in (API_KEY, SECRET, "revoked"))
    to_last_fm()
    wait_until(lambda: last_fm.titles() == titles)
    assert last_fm.batches == [50, 10]


def test_last_fm_is_tried_again_unless_the_listen_is_at_fault(last_fm, to_last_fm, monkeypatch):
    monkeypatch.setattr(lastfm, "_RATE_LIMIT_S", 0.01)
    last_fm.script = [
        failure(6, "Invalid parameters", 400),
        failure(11, "Service Offline", 503),
        failure(16, "There was a temporary error", 200),
        failure(29, "Rate limit exceeded", 429),
        (200, "Log in to the Wi-Fi"),
        (200, {"portal": True}),
    ]
    scrobbler = send(to_last_fm(), "Amber")
    wait_until(lambda: scrobbler.health()["refused"])
    send(scrobbler, "Birch")
    assert wait_until(last_fm.titles) == ["Birch"]


def test_what_last_fm_ignores_is_dropped_but_its_daily_limit_is_waited_out(
    last_fm, to_last_fm, monkeypatch, caplog
):
    monkeypatch.setattr(lastfm, "_DAILY_LIMIT_S", 0.01)
    offline = send(to_last_fm(url=nowhere()), "Hiss", artist="Unknown Artist")
    offline.scrobble(track("No clock"), NO_CLOCK)
    send(offline, "Amber", "Birch", "Cobalt").close()
    last_fm.daily_limit = 1
    scrobbler = to_last_fm()
    assert "today" in wait_until(lambda: scrobbler.health()["problem"])
    last_fm.daily_limit = 10
    wait_until(lambda: scrobbler.health()["ok"])
    assert last_fm.titles() == ["Amber", "Birch", "Cobalt"]
    assert scrobbler.health()["refused"] == 2
    assert "No clock: it is too old" in caplog.text


def test_a_service_that_hangs_holds_up_no_other(last_fm, to_listenbrainz, to_last_fm):
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        stuck = send(to_listenbrainz(url=f"http://127.0.0.1:{deaf.getsockname()[1]}"), "Amber")
        send(to_last_fm(), "Amber")
        assert wait_until(last_fm.titles) == ["Amber"]
        assert (stuck.health()["backlog"], stuck.health()["problem"]) == (1, None)


@pytest.fixture
def authorise(last_fm, home, monkeypatch):
    def authorise(typed, settings=""):
        (home / "earmark.toml").write_text(f'[lastfm]\nurl = "{last_fm.url}"\n{settings}')
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        return main(["lastfm", "--config", str(home / "earmark.toml")])

    monkeypatch.setattr("earmark.cli.lastfm._POLL_S", 0)
    return authorise


def test_one_command_gets_a_key_that_only_its_owner_can_read(authorise, home, capsys):
    assert authorise(f" {API_KEY}\r\n{SECRET}\n", 'key_file = "key"') == 0
    printed = capsys.readouterr().out
    assert f"https://www.last.fm/api/auth/?api_key={API_KEY}&token=t0ken" in printed
    assert SECRET not in printed and SESSION not in printed
    assert (home / "key").stat().st_mode & 0o777 == 0o600
    assert load_settings(home / "earmark.toml").lastfm.key == KEY


def test_the_service_needs_no_setting_for_the_key(authorise, home, monkeypatch, capsys):
    monkeypatch.setattr(paths, "SERVICE_CONFIG", home / "earmark.toml")
    assert authorise(f"{API_KEY}\n{SECRET}\n") == 0
    assert "systemctl restart" in capsys.readouterr().out
    assert load_settings(home / "earmark.toml", credentials=home).lastfm.key == KEY


@pytest.mark.parametrize(
    ("typed", "cause"), [(f"{API_KEY}\nwrong\n", "Invalid method signature"), ("", "API key")]
)
def test_a_failed_authorisation_says_why_and_keeps_the_old_key(
    authorise, home, capsys, typed, cause
):
    (home / "lastfm-key").write_text("old")
    assert authorise(typed) == 2
    assert cause in capsys.readouterr().err
    assert sorted(path.name for path in home.iterdir()) == ["earmark.toml", "lastfm-key"]
    assert (home / "lastfm-key").read_text() == "old"
