"""Correcting a learned side in Chromium, and what its routes refuse."""

import json
import re
import shutil

import pytest
from playwright.sync_api import expect

from earmark.learning.jobs import Jobs
from earmark.units import RATE_HZ
from tests.support import wait_until
from tests.support.daemon import RAW, Daemon
from tests.support.page import MARKUP, PASSWORD, Web
from tests.support.sides import side, sleeve_photograph

NAMES = {"artist": "The Larks", "album": MARKUP}


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("learned")
    Jobs(folder, [], 2700, [side(1, 2)]).run({"action": "record", "titles": "One\nTwo", **NAMES})
    return folder


@pytest.fixture
def daemon(home, learned):
    shutil.copytree(learned, home / "learned")
    with Daemon(home, "--state-folder", home, "--input", "-", *RAW) as running:
        yield running


@pytest.fixture
def web(home, daemon):
    with Web(home) as running:
        yield running


def tracks(daemon):
    return [
        track for side in daemon.ask("learn", action="list")["sides"] for track in side["tracks"]
    ]


def test_cuts_are_moved_joined_split_and_named_and_the_album_forgotten(tab, web, daemon, home):
    def press(name):
        tab.get_by_role("button", name=name).click()

    before = tracks(daemon)
    tab.set_viewport_size({"width": 320, "height": 640})
    tab.goto(f"{web.url}/#/learn")
    tab.get_by_role("link", name=MARKUP).click()
    expect(tab.get_by_role("heading", level=1)).to_have_text(MARKUP)
    assert tab.evaluate("document.documentElement.scrollWidth") == 320

    cut = tab.get_by_role("slider", name="Cut before track 2")
    cut.press("Delete")
    expect(tab.get_by_role("textbox")).to_have_count(1)
    press("Split track 1")
    assert float(cut.get_attribute("aria-valuenow")) == pytest.approx(before[1]["start"], abs=1)
    press("Undo changes")
    cut.press("ArrowRight")
    press("A second later")
    start = tab.get_by_role("slider", name="Start of the music")
    start.hover()
    tab.mouse.down()
    tab.mouse.move(319, 300, steps=2)  # far past the next cut
    tab.mouse.up()
    tab.get_by_label("Title of track 2").fill('"Três"')
    press("Save")
    expect(tab.get_by_text("Saved.")).to_be_visible()
    first, second = tracks(daemon)
    assert first["end"] - first["start"] == pytest.approx(3.1, abs=0.05)
    assert second["start"] == pytest.approx(before[1]["start"] + 2, abs=0.05)
    assert second["title"] == '"Três"'

    tab.get_by_label("Change the cover").set_input_files(__file__)
    expect(tab.get_by_text("cannot open that picture")).to_be_visible()
    tab.get_by_label("Change the cover").set_input_files(sleeve_photograph(home))
    expect(tab.get_by_text("The cover is saved.")).to_be_visible()
    assert web.json("/api/albums")["albums"][0]["cover"]
    press("Learn the next side")
    expect(tab.get_by_label("Album")).to_have_value(MARKUP)

    tab.get_by_role("link", name=MARKUP).click()
    tab.once("dialog", lambda dialog: dialog.accept())
    press("Forget this album")
    expect(tab.get_by_role("heading", level=1)).to_have_text("Learn a record")
    assert not list(home.rglob("*.flac")) and web.json("/api/albums")["albums"] == []


def test_a_recording_that_is_cut_off_is_offered_and_what_was_typed_is_kept(tab, web, daemon, home):
    tab.goto(f"{web.url}/#/learn")
    tab.get_by_label("Artist").fill("Ana")
    tab.get_by_label("Album").fill("Loud")
    tab.get_by_label("This side's titles").fill("1. 1999 (3:00)\n2. B (2:10)")
    expect(tab.get_by_text("2 titles: 1999 · B")).to_be_visible()
    tab.get_by_role("button", name="Start").click()
    daemon.status_when(lambda status: status["recording"])
    daemon.feed((30 * side(3))[: 24 * RATE_HZ].clip(-1, 1))
    tab.reload()
    expect(tab.get_by_text("The sound is clipping.")).to_be_visible()
    expect(tab.locator(".time")).to_have_text(re.compile(r"0:[12]\d"))
    daemon.ask("pause")
    expect(tab.get_by_text("cut off by a pause")).to_be_visible()
    tab.once("dialog", lambda dialog: dialog.accept())
    tab.get_by_role("button", name="Throw it away").click()
    expect(tab.get_by_label("Album")).to_have_value("Loud")
    assert not list(home.rglob("*.f32"))


def test_a_guest_is_told_of_a_recording_and_can_neither_begin_nor_stop_one(tab, home, daemon):
    with Web(home, "--guests", password=PASSWORD) as web:
        assert web.ask("/api/learn/record", "POST", json.dumps(NAMES)).status == 401
        assert not daemon.ask("now")["recording"]
        daemon.ask("learn", action="record", **NAMES)
        for action in ("stop", "finish", "discard", "edit", "forget"):
            assert web.ask(f"/api/learn/{action}", "POST", json.dumps(NAMES)).status == 401
        tab.goto(f"{web.url}/#/learn")
        expect(tab.locator(".notice.recording")).to_be_visible()
        expect(tab.get_by_role("link", name="Learn")).to_have_count(0)


def test_bad_requests_are_refused_with_their_cause_and_change_nothing(web, daemon):
    before = web.json("/api/learn")
    side_id = before["sides"][0]["id"]
    huge = [{"title": "", "start": 0, "end": 10**400}]
    for action, fields, status, cause in [
        ("record", {**NAMES, "cover": "A" * 70_000}, 413, "limit of 64 kB"),
        ("record", {**NAMES, "titles": "夜" * 15_000}, 413, "too large together"),
        ("record", [], 400, "JSON object"),
        ("titles", {"titles": 7}, 400, "must be text"),
        ("export", {}, 404, "Not Found"),
        ("edit", {"id": side_id, "tracks": huge}, 400, "a start and an end"),
        ("edit", {"id": f"{side_id}.flac"}, 400, "no such side"),
        ("forget", {"album": "..", "command": "pause"}, 400, "was not learned"),
    ]:
        body = json.dumps(fields, ensure_ascii=False).encode()
        response = web.ask(f"/api/learn/{action}", "POST", body)
        assert response.status == status and cause in response.body.decode(), response.body

    job = web.json("/api/learn/record", "POST", json.dumps({"artist": " ", "album": "B"}))["job"]
    message = wait_until(lambda: web.json(f"/api/learn/progress?job={job}").get("message"))
    assert "needs an artist" in message and web.json("/api/learn") == before
