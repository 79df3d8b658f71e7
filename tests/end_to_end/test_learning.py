"""From nothing to a named record: a loudspeaker, a microphone, Chromium and Mosquitto, all real."""

import base64
import io
import json

import soundfile
from PIL import Image
from playwright.sync_api import expect

from earmark.units import RATE_HZ
from tests.support import wait_until
from tests.support.daemon import Daemon
from tests.support.outputs import Subscriber
from tests.support.page import Web
from tests.support.sides import side, sleeve_photograph, song

PATIENCE_MS = 240_000


def latest(subscriber, topic):
    return subscriber.wait(f"earmark/den/{topic}")[-1]


def wait_for_recording(subscriber, state):
    wait_until(lambda: json.loads(latest(subscriber, "status"))["recording"] is state, "MQTT")


def test_a_side_learned_from_the_page_is_named_with_its_cover(tab, home, virtual_room, broker):
    soundfile.write(home / "side.wav", side(1, 2, run_out_s=3), RATE_HZ)
    soundfile.write(home / "song.wav", 0.3 * song(2), RATE_HZ)
    flags = ["--state-folder", home / "state", "--name", "den", "--mqtt", broker.url]
    with (
        Subscriber(broker) as subscriber,
        Daemon(home, *flags, env=virtual_room.env) as daemon,
        Web(home) as web,
    ):
        daemon.status_when(lambda status: status["stream_time"] > 0, "the microphone")
        tab.goto(web.url)
        expect(tab.get_by_role("heading", level=1)).to_have_text("No collection yet")
        tab.get_by_role("link", name="Learn", exact=True).click()
        tab.get_by_label("Artist").fill("The Larks")
        tab.get_by_label("Album").fill("Low Tide")
        tab.get_by_label("This side's titles").fill("A1\t1999\nA2\tCafé")
        tab.get_by_label("Photograph").set_input_files(sleeve_photograph(home))
        expect(tab.locator(".photo canvas")).to_be_visible()
        tab.get_by_role("button", name="Start").click()
        expect(tab.get_by_role("heading", name="Drop the needle")).to_be_visible()

        player = virtual_room.play(home / "side.wav")
        expect(tab.get_by_role("heading", name="Recording")).to_be_visible()
        assert -60 < float(tab.get_by_role("meter").get_attribute("aria-valuenow")) < 0
        wait_for_recording(subscriber, True)
        tab.get_by_role("link", name="Now playing").click()  # which costs least to draw
        expect(tab.locator(".notice.recording")).to_be_visible()
        assert player.wait(120) == 0
        tab.get_by_role("link", name="Learn", exact=True).click()
        tab.get_by_role("button", name="Stop and learn").click()  # sooner than the run-out would
        expect(tab.get_by_label("Title of track 2")).to_have_value("Café", timeout=PATIENCE_MS)
        expect(tab.locator(".notice.recording")).to_have_count(0)
        wait_for_recording(subscriber, False)

        tab.get_by_role("link", name="Now playing").click()
        virtual_room.play(home / "song.wav")
        expect(tab.get_by_role("heading", level=1)).to_have_text("Café")
        shown = tab.locator(".record > .cover img")
        expect(shown).to_have_js_property("naturalWidth", 600)
        track = wait_until(lambda: json.loads(latest(subscriber, "now")), "the play")["track"]
        assert (track["title"], track["artist"], track["album"]) == (
            "Café",
            "The Larks",
            "Low Tide",
        )
        cover = web.ask(f"/cover/{track['cover']}").body
        wait_until(lambda: base64.b64decode(latest(subscriber, "cover")) == cover, "the cover")
        (red, _, _), (_, _, blue) = (
            Image.open(io.BytesIO(cover)).getpixel((20, y)) for y in (20, 580)
        )
        assert red > 150 and blue > 150, "the photograph is upright"

        daemon.ask("pause")  # which ends the play
        for view, item in [("History", "Café"), ("Collection", "Low Tide")]:
            tab.get_by_role("link", name=view).click()
            picture = tab.locator("main li", has_text=item).locator("img").first
            picture.scroll_into_view_if_needed()
            expect(picture).to_have_js_property("naturalWidth", 600)


def test_a_microphone_that_is_lost_mid_side_leaves_the_recording_unfinished(home, virtual_room):
    soundfile.write(home / "side.wav", side(1, 2), RATE_HZ)
    with Daemon(home, "--state-folder", home / "state", env=virtual_room.env) as daemon:
        daemon.status_when(lambda status: status["stream_time"] > 0, "the microphone")
        daemon.ask("learn", action="record", artist="The Larks", album="Low Tide")

        def progress_in(state):
            return (now := daemon.ask("learn", action="progress"))["state"] == state and now

        virtual_room.play(home / "side.wav")
        wait_until(lambda: progress_in("recording"), "the needle", timeout_s=120)
        virtual_room.stop()
        ending = wait_until(lambda: progress_in("failed"), "the cut", timeout_s=120)
        assert "input was lost" in ending["message"]
        assert daemon.ask("learn", action="list")["unfinished"]
