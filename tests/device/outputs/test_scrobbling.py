from contextlib import ExitStack, closing

import pytest

from earmark.config.settings import ListenBrainzSettings
from earmark.outputs.listenbrainz import Scrobbler
from tests.support import wait_until
from tests.support.broker import free_port
from tests.support.outputs import TOKEN, ListenBrainz, feed, play


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("earmark.outputs.listenbrainz._FIRST_RETRY_S", 0.01)
    with ListenBrainz() as server:
        yield server
        server.shutdown()


@pytest.fixture
def scrobble(server, tmp_path):
    def start(token=TOKEN, url=server.url, state_folder=tmp_path):
        settings = ListenBrainzSettings(token=token, url=url)
        return stack.enter_context(closing(Scrobbler(settings, state_folder=state_folder)))

    with ExitStack() as stack:
        yield start


def endings(*titles):
    return [play(title)[1] for title in titles]


def test_a_play_is_announced_and_then_submitted_with_the_time_it_began(server, scrobble):
    scrobbler, (started, ended) = scrobble(), play()
    scrobbler.handle(started)
    wait_until(lambda: server.playing_now)
    scrobbler.handle(ended)
    (listen,) = wait_until(lambda: server.listens)
    assert listen["listened_at"] == 1_769_890_500  # 2026-01-31T20:15:00Z
    metadata = listen["track_metadata"]
    assert (metadata["artist_name"], metadata["release_name"]) == ("The Larks", "Dawn")
    assert metadata["additional_info"]["duration_ms"] == 200_000
    assert len(server.playing_now) == 1


def test_a_listen_needs_an_artist_and_half_the_track_or_four_minutes(server, scrobble):
    scrobbler = scrobble()
    feed(
        scrobbler,
        play("brief", played=99),
        play("half", played=100),
        play("brief epic", played=239, duration=1200),
        play("nameless", artist=None),
        play("\0" + "🎵" * 999, artist="🎵" * 999, album="🎵" * 999),
        play("epic", played=240, duration=1200),
    )
    wait_until(lambda: "epic" in server.titles())
    assert server.titles() == ["half", "🎵" * 250, "epic"]


def test_listens_outlast_an_absent_server_a_wrong_token_and_restarts(server, scrobble, caplog):
    offline = scrobble(url=f"http://127.0.0.1:{free_port()}")
    feed(offline, endings("Amber", "Birch"))
    assert "Cannot reach" in wait_until(lambda: offline.health()["problem"])
    offline.close()
    refused = scrobble(token="hunter2")
    assert "token" in wait_until(lambda: refused.health()["problem"])
    refused.close()
    assert "hunter2" not in caplog.text
    scrobble()
    assert wait_until(server.titles) == ["Amber", "Birch"]


def test_only_the_apis_own_answer_settles_a_listen(server, scrobble):
    moved = {"Location": f"{server.url}/elsewhere"}
    server.script = [
        (503, {}, {}),
        (200, "Log in to the Wi-Fi", {}),
        (400, "", {}),
        (307, "", moved),
    ]
    scrobbler = scrobble()
    feed(scrobbler, endings("Amber"))
    assert wait_until(server.titles) == ["Amber"]
    wait_until(lambda: scrobbler.health()["ok"])


def test_one_invalid_listen_costs_only_itself(server, scrobble):
    offline = scrobble(url=f"http://127.0.0.1:{free_port()}")
    feed(offline, play("Amber"), play("No clock", ended="1970-01-01T00:09:00Z"), play("Birch"))
    offline.close()
    scrobbler = scrobble()
    wait_until(lambda: scrobbler.health()["backlog"] == 0)
    assert server.titles() == ["Amber", "Birch"]
    assert scrobbler.health()["refused"] == 1


@pytest.mark.parametrize("status", [200, 429])
def test_the_rate_limit_is_obeyed(server, scrobble, status):
    headers = {"X-RateLimit-Remaining": "0", "X-RateLimit-Reset-In": "1"}
    server.script = [(status, {"status": "ok"} if status == 200 else {"error": "Slow"}, headers)]
    scrobbler = scrobble()
    feed(scrobbler, endings("Amber"))
    wait_until(lambda: server.request_times)
    feed(scrobbler, endings("Birch"))
    assert wait_until(server.titles) == (["Birch"] if status == 200 else ["Amber", "Birch"])
    assert server.request_times[1] - server.request_times[0] >= 1


@pytest.mark.parametrize(("limit_s", "sent"), [("1", ["Amber"]), ("600", [])])
def test_closing_with_no_disk_waits_out_a_short_limit(
    server, scrobble, monkeypatch, caplog, limit_s, sent
):
    monkeypatch.setattr("earmark.outputs.queued._PATIENCE_S", 0.5)
    server.script = [(429, {"error": "Slow"}, {"X-RateLimit-Reset-In": limit_s})]
    scrobbler = scrobble(state_folder=None)
    feed(scrobbler, endings("Amber"))
    wait_until(lambda: server.request_times)
    scrobbler.close()
    assert server.titles() == sent
    assert ("rate limit" in caplog.text) == (not sent)
