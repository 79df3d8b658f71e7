"""Who may see what, and the limits, against a real server."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from starlette.requests import Request

from earmark.cli.main import main
from earmark.config.loading import load_settings, load_web_settings
from earmark.config.settings import WebSettings
from earmark.web import access, app, daemon, server
from earmark.web.access import Access, Throttle
from earmark.web.routes import Site
from tests.support import need, wait_until
from tests.support.page import PASSWORD, Web

UNIT = Path(__file__).parents[3] / "systemd/earmark-web.service"
BEARER = f"Bearer {PASSWORD}".encode()
GUESTS_PATHS = {"/api/now", "/api/events", "/api/live", "/cover/{id}"}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    with Web(tmp_path_factory.mktemp("web")) as web:
        yield web


@pytest.fixture(scope="module")
def locked(tmp_path_factory):
    with Web(tmp_path_factory.mktemp("web"), password=PASSWORD) as web:
        yield web


def private_routes():
    """Those of every view but the one that signs in, so that a new view is tested unasked."""
    site = Site(None, None, Access(WebSettings()))
    bound = [route for view in app.VIEWS for route in view.routes.bind(site)]
    return [(r.path, min(r.methods)) for r in bound if r.path != "/api/session"]


def test_it_starts_with_no_daemon_and_says_so(plain):
    assert plain.url.startswith("http://127.0.0.1:")
    page = plain.ask("/")
    assert page.headers["Content-Security-Policy"].startswith(
        "default-src 'none'; script-src 'self';"
    )
    assert plain.ask("/", if_none_match=page.headers["ETag"]).status == 304
    away = plain.ask("/api/now")
    assert away.status == 503 and "no daemon is listening" in json.loads(away.body)["error"]


@pytest.mark.parametrize("setting", ['host = "192.0.2.1"', 'host = ""', 'hosts = ["pi.lan"]'])
def test_beyond_loopback_it_needs_a_password(setting, tmp_path, capsys):
    (config := tmp_path / "earmark.toml").write_text(f"[web]\n{setting}\n")
    assert main(["web", "--config", str(config)]) == 2
    assert "needs a password" in capsys.readouterr().err


def test_a_port_that_is_taken_is_named(plain, capsys):
    assert main(["web", "--port", str(plain.port)]) == 2
    assert f"port {plain.port}: address already in use" in capsys.readouterr().err


def test_the_page_and_the_daemon_each_read_only_their_own_secrets(tmp_path, monkeypatch):
    config = tmp_path / "earmark.toml"
    config.write_text('[web]\npassword_file = "absent"\n')
    assert load_settings(config).mqtt is None
    config.write_text('[mqtt]\nurl = "mqtt://localhost"\npassword_file = "absent"\n')
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for credential, password in [("\n", None), ("\ufeffsesame\r\n", "sesame")]:
        (tmp_path / "web-password").write_text(credential)
        assert load_web_settings(config, {}).password == password


def test_without_the_password_every_route_gives_nothing(locked):
    for path, method in private_routes():
        assert locked.ask(path, method).status == 401, path
    assert locked.json("/api/session")["role"] == "stranger"


def test_guests_get_now_playing_and_no_more(home):
    with Web(home, "--guests", password=PASSWORD) as web:
        for path, method in private_routes():
            with web.open(path, method) as response:
                assert (response.status != 401) == (path in GUESTS_PATHS), path


def test_a_session_outlasts_a_restart_but_not_its_password_or_its_time(locked, monkeypatch):
    header = locked.sign_in().headers["Set-Cookie"]
    assert "HttpOnly" in header and "SameSite=strict" in header
    cookie = header.partition(";")[0]
    assert locked.json("/api/session", cookie=cookie)["role"] == "owner"
    assert locked.json("/api/session", authorization=BEARER)["role"] == "owner"
    assert locked.json("/api/session", cookie=cookie.replace("=", "=9"))["role"] == "stranger"

    def admits(password):
        request = Request({"type": "http", "headers": [(b"cookie", cookie.encode())]})
        return Access(WebSettings(password=password, port=0)).is_owner(request)

    assert admits(PASSWORD) and not admits("another")
    later = time.time() + access.SESSION_S + 1
    monkeypatch.setattr(time, "time", lambda: later)
    assert not admits(PASSWORD)


@given(st.text(st.characters(min_codepoint=32, max_codepoint=255, exclude_characters="\x7f")))
def test_no_other_cookie_is_a_session(locked, text):
    assert locked.ask("/api/status", cookie=f"earmark-0={text}").status == 401


def test_wrong_guesses_soon_shut_out_the_right_one_too(home):
    with Web(home, password=PASSWORD) as web:
        cookie = web.sign_in().headers["Set-Cookie"].partition(";")[0]
        statuses = [web.sign_in(wrong).status for wrong in ("", "\ud800", 7, None)]
        statuses += [web.ask("/api/now", authorization="Bearer no").status]
        assert statuses == [401] * access.FREE_GUESSES
        refusal = wait_until(lambda: (reply := web.sign_in("no")).status == 429 and reply)
        assert int(refusal.headers["Retry-After"]) >= 1
        assert web.json("/api/session", cookie=cookie)["role"] == "owner"
        wait_until(lambda: web.sign_in("no").status == web.sign_in().status == 429)


def test_the_wait_doubles_for_one_address_and_many_addresses_gain_little():
    now = 0.0
    throttle, waits = Throttle(lambda: now), []
    for _ in range(16):
        throttle.note_wrong("a")
        waits.append(throttle.wait_s("a"))
    assert waits == [0, 0, 0, 0, 2, 4, 8, 16, 32, 64, 128, 256, 512, 900, 900, 900]
    assert throttle.wait_s("b") == 0
    for number in range(100):
        throttle.note_wrong(str(number))
    assert throttle.wait_s("b") == 900
    now += 86_401
    throttle.note_wrong("a")
    assert throttle.wait_s("a") == throttle.wait_s("b") == 0


def test_a_name_that_is_not_its_own_gets_nothing(plain):
    for host in ("rebound.example", "localhost.example", "127.0.0.1.example", "a@localhost"):
        assert plain.ask("/", host=f"{host}:{plain.port}").status == 403
    for host in ("localhost", "LOCALHOST.", "[::1]"):
        assert plain.ask("/", host=f"{host}:{plain.port}").status == 200


def test_with_a_password_it_goes_by_its_addresses_and_its_given_names():
    answers_to = Access(WebSettings(password="x", hosts=("Pi.lan",))).answers_to
    own = socket.gethostname().partition(".")[0]
    assert all(map(answers_to, ["192.0.2.1:80", "[2001:db8::1]", "pi.lan", own, f"{own}.local"]))
    assert not any(map(answers_to, ["", "pi.lan.example", f"{own}.example"]))


@pytest.mark.parametrize("origin", [None, "null", "http://other.example", "http://127.0.0.1:1"])
def test_another_site_cannot_change_anything(plain, origin):
    assert plain.ask("/api/resume", "POST", origin=origin).status == 403
    assert plain.ask("/api/resume", "POST").status == 503
    assert plain.ask("/api/resume").status == 405


@pytest.mark.parametrize("path", ["../app.py", "%2e%2e/app.py", "/etc/passwd", "%00", "views"])
def test_only_its_own_files_are_served(plain, path):
    assert plain.ask(f"/static/{path}").status == 404


def test_a_large_request_is_refused_before_it_is_sent(plain):
    assert plain.ask("/api/session", "POST", content_length=str(1 << 40)).status == 413
    assert plain.ask("/api/session", "POST", transfer_encoding="chunked").status == 411
    assert plain.ask("/api/session", "POST", "[" * 4000).status == 400
    assert plain.ask(f"/api/albums?search={'a' * 201}").status == 400
    with socket.create_connection(("127.0.0.1", plain.port), timeout=60) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nA: " + b"a" * server.LARGEST_HEAD_BYTES)
        assert connection.recv(12) in (b"HTTP/1.1 400", b"HTTP/1.1 431")


def test_streams_are_limited_and_guests_cannot_take_them_all(home):
    with contextlib.ExitStack() as streams, Web(home, "--guests", password=PASSWORD) as web:

        def opened(count, **headers):
            responses = [
                streams.enter_context(web.open("/api/events", **headers)) for _ in range(count)
            ]
            return [response.status for response in responses].count(200)

        assert opened(30) == daemon.MOST_GUEST_STREAMS
        assert opened(10, authorization=BEARER) == daemon.MOST_STREAMS - daemon.MOST_GUEST_STREAMS
        streams.close()
        wait_until(lambda: opened(1))  # and one is open as it stops


def test_a_connection_that_asks_nothing_is_closed(home):
    (home / "sitecustomize.py").write_text(
        "from earmark.web import routes; routes.PATIENCE_S = 0.3"
    )
    with Web(home, env=os.environ | {"PYTHONPATH": str(home)}) as web:
        slow_body = "POST /api/session HTTP/1.1\r\nHost: localhost\r\nOrigin: http://localhost\r\n"
        for sent, answer in [
            ("", b""),
            ("GET / HT", b""),
            (f"{slow_body}Content-Length: 9\r\n\r\n", b"HTTP/1.1 408"),
        ]:
            with socket.create_connection(("127.0.0.1", web.port), timeout=60) as connection:
                connection.sendall(sent.encode())
                assert connection.recv(12) == answer


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(re.sub(r"/opt/\S+/earmark\b(?= )", shutil.which("earmark"), UNIT.read_text()))
    verdict, report = (
        subprocess.run([need("systemd-analyze"), *words, unit], capture_output=True, text=True)
        for words in (["verify", "--recursive-errors=no"], ["security", "--offline=true"])
    )
    assert verdict.returncode == 0 and UNIT.name not in verdict.stderr
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report.stdout)[1]) <= 2
