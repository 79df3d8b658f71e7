"""Chromium, the page and the daemon, all real."""

import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support import wait_until
from tests.support.page import MARKUP, PASSWORD, Web, listening


@pytest.fixture
def daemon(home, covered):
    with listening(home, covered.db) as running:
        yield running


@pytest.fixture
def web(home):
    with Web(home) as running:
        yield running


def heading(tab):
    return expect(tab.get_by_role("heading", level=1))


def go(tab, view):
    tab.get_by_role("navigation").get_by_role("link", name=view).press("Enter")


def wait_for_hue(tab, low, high):
    hue = "Number(document.documentElement.style.getPropertyValue('--hue'))"
    tab.wait_for_function(f"() => {hue} >= {low} && {hue} <= {high}")


def test_a_play_appears_with_its_cover_and_then_joins_the_history(tab, web, daemon, library):
    asked = []
    tab.on("request", lambda request: asked.append(request.url))
    tab.goto(web.url)
    daemon.feed(library.tunes[2].clip(0, 10))
    heading(tab).to_have_text("Cobalt")
    expect(tab).to_have_title("Cobalt · Earmark")
    expect(tab.locator(".record > .cover img")).to_have_js_property("naturalWidth", 600)
    wait_for_hue(tab, 200, 250)
    daemon.feed(library.tunes[2].clip(10, 20))
    expect(tab.get_by_role("progressbar")).to_have_attribute("aria-valuenow", re.compile(r"7\d"))
    daemon.ask("pause")
    heading(tab).to_have_text("Listening is paused")
    expect(tab.locator(".recent")).to_contain_text("Cobalt")

    go(tab, "History")
    expect(tab.get_by_role("region", name="Most played")).to_contain_text("1 play")
    expect(tab.locator(".chart li[aria-label*='1 play,']")).to_have_count(1)
    with tab.expect_download() as download:
        tab.get_by_role("link", name="CSV of the plays").click()
    assert '"Cobalt","Crossings"' in Path(download.value.path()).read_text()
    tab.get_by_role("searchbox").fill("amber")
    expect(tab.get_by_role("region", name="Plays")).to_contain_text("No play matches")

    go(tab, "Collection")
    tab.get_by_role("searchbox").fill("cobalt")
    expect(tab.locator(".shelf li")).to_have_text([re.compile("Crossings.*1 play")])
    tab.locator(".shelf a").press("Enter")
    expect(tab.locator(".album-page li")).to_have_text([re.compile("Cobalt.*1 play")])
    assert all(address.startswith(web.url) for address in asked)


def test_a_title_full_of_markup_stays_text_in_every_view(tab, web, daemon, library):
    def stays_text():
        expect(tab.get_by_role("main")).to_contain_text(MARKUP)
        expect(tab.locator("main b, main img[src=x]")).to_have_count(0)
        assert tab.evaluate("document.documentElement.scrollWidth") == 320

    tab.set_viewport_size({"width": 320, "height": 640})
    tab.goto(web.url)
    daemon.feed(library.tunes[1].clip(0, 25))
    heading(tab).to_have_text(MARKUP)
    stays_text()
    daemon.ask("pause")
    heading(tab).to_have_text("Listening is paused")
    stays_text()
    for view in ("History", "Collection"):
        go(tab, view)
        heading(tab).to_have_text(view)
        stays_text()
    tab.get_by_role("link", name=MARKUP).click()
    heading(tab).to_have_text(MARKUP)
    stays_text()


def test_the_device_shows_its_level_and_faults_and_can_be_paused(tab, web, daemon, library):
    tab.goto(f"{web.url}/#/device")
    expect(tab.locator("[data-health=fault]")).to_contain_text("Check the program that writes")

    def shows_a_level():
        daemon.feed(library.tunes[3].clip(0, 1))
        return -40 < float(tab.get_by_role("meter").get_attribute("aria-valuenow")) < 0

    wait_until(shows_a_level)
    tab.get_by_role("button", name="Pause listening").click()
    daemon.status_when(lambda status: status["paused"])
    tab.get_by_role("button", name="Resume listening").press("Space")
    daemon.status_when(lambda status: not status["paused"])


def test_the_page_recovers_from_a_restart_of_the_daemon_and_of_its_server(
    tab, home, covered, library
):
    with Web(home) as web, listening(home, covered.db) as daemon:
        tab.goto(web.url)
        daemon.feed(library.tunes[0].clip(0, 10))
        heading(tab).to_have_text("Amber")
        daemon.stop(signal.SIGKILL)
        heading(tab).to_have_text("The daemon is away")
        with listening(home, covered.db) as daemon:
            daemon.feed(library.tunes[3].clip(0, 10))
            heading(tab).to_have_text("Dune")
    heading(tab).to_have_text("The device does not answer")
    with Web(home, port=web.port), listening(home, covered.db) as daemon:
        daemon.feed(library.tunes[2].clip(0, 10))
        heading(tab).to_have_text("Cobalt")


def test_a_wrong_password_gets_nothing_and_a_guest_only_what_plays(tab, home, daemon, library):
    daemon.feed(library.tunes[0].clip(0, 10))

    def sign_in(password):
        tab.get_by_label("Password").fill(password)
        tab.keyboard.press("Enter")

    with Web(home, password=PASSWORD) as web:
        tab.goto(web.url)
        sign_in("guess")
        expect(tab.get_by_role("alert")).to_have_text("That is not the password.")
        assert tab.request.get(f"{web.url}/api/now").status == 401
        assert "Amber" not in tab.content()
        sign_in(PASSWORD)
        heading(tab).to_have_text("Amber")
        go(tab, "Device")
        tab.get_by_role("button", name="Sign out").click()
        heading(tab).to_have_text("Sign in")
    with Web(home, "--guests", password=PASSWORD) as web:
        tab.goto(f"{web.url}/#/history")
        heading(tab).to_have_text("Amber")
        expect(tab.get_by_role("navigation").get_by_role("link")).to_have_text(
            ["Now playing", "Sign in"]
        )


def test_on_a_wall_it_dims_when_idle_and_wakes_for_a_play(tab, web, daemon, library):
    tab.clock.install()
    tab.goto(web.url)
    heading(tab).to_be_visible()
    tab.keyboard.press("f")
    expect(tab.get_by_role("navigation")).to_be_hidden()
    tab.clock.fast_forward(61_000)
    expect(tab.locator("body.dim")).to_be_visible()
    daemon.feed(library.tunes[0].clip(0, 10))
    heading(tab).to_have_text("Amber")
    expect(tab.locator("body.dim")).to_have_count(0)
    tab.keyboard.press("Escape")
    expect(tab.get_by_role("navigation")).to_be_visible()
