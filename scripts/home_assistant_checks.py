"""What check-home-assistant runs: in Home Assistant's Python, beside the demo's music and db."""

import asyncio
import hashlib
import json
import logging
import re
import subprocess
import sys
from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp
import yaml
from homeassistant import auth, bootstrap, config_entries, core, loader
from homeassistant.helpers import device_registry, entity_registry
from homeassistant.setup import async_setup_component

BROKER = "mqtt://127.0.0.1"
HTTP_PORT = 8123
PLAYER = "media_player.kitchen_records"
UNRECOGNISED = "sensor.earmark_kitchen_unrecognised"
SAMPLES = (
    "import sys, soundfile; "
    "sys.stdout.buffer.write(soundfile.read(sys.argv[1], 15 * 11025, dtype='float32')[0])"
)


class Complaints(logging.Handler):
    def __init__(self):
        super().__init__(logging.WARNING)
        self.lines = []

    def emit(self, record):
        if re.search("mqtt|template|universal|image|event|sensor", record.name):
            self.lines.append(self.format(record))


async def until(what, condition):
    try:
        async with asyncio.timeout(120):
            while not condition():
                await asyncio.sleep(0.1)
    except TimeoutError:
        raise AssertionError(f"FAILED: {what}") from None
    print(f"ok: {what}", flush=True)


async def output(*command):
    done = await asyncio.to_thread(subprocess.run, command, stdout=subprocess.PIPE, check=True)
    return done.stdout


@asynccontextmanager
async def running(*command):
    process = await asyncio.create_subprocess_exec(
        *command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.terminate()
        await process.wait()


def daemon(*flags):
    raw = ("--input", "-", "--rate", "11025", "--channels", "1", "--encoding", "f32le")
    where = ("--db", "db", "--mqtt", BROKER, "--name", "kitchen")
    return running("earmark", "listen", *raw, *where, *flags)


@asynccontextmanager
async def home_assistant(card):
    Path("configuration.yaml").write_text(yaml.safe_dump(card))
    hass = core.HomeAssistant(str(Path.cwd()))
    hass.config.skip_pip = True
    loader.async_setup(hass)
    config = card | {"http": {"server_host": ["127.0.0.1"], "server_port": HTTP_PORT}}
    hass.config_entries = config_entries.ConfigEntries(hass, config)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    try:
        for domain in ("homeassistant", "http", "mqtt", *card):
            assert await async_setup_component(hass, domain, config), domain
        await hass.async_start()
        flows = hass.config_entries.flow
        form = await flows.async_init("mqtt", context={"source": "user"})
        no_tls = {"set_client_cert": False, "set_ca_cert": "off"}
        answers = {"broker": "127.0.0.1", "other_settings": no_tls}
        made = await flows.async_configure(form["flow_id"], answers)
        assert made["type"] == "create_entry", made
        yield hass
    finally:
        await hass.async_stop(force=True)


async def check(hass):
    def state(entity):
        return (found := hass.states.get(entity)) and found.state

    def attribute(entity, name):
        return (found := hass.states.get(entity)) and found.attributes.get(name)

    def has_device():
        return any("Earmark" in each.name for each in device_registry.async_get(hass).devices)

    async def play(process, title):
        """Returns the address of the card's picture."""
        (file,) = Path("music").glob(f"*/{title}.flac")
        process.stdin.write(await output("python", "-c", SAMPLES, file))
        await until(f"the card shows {title}", lambda: attribute(PLAYER, "media_title") == title)
        await until(
            "the event fired", lambda: attribute("event.earmark_kitchen_play", "title") == title
        )
        assert state(PLAYER) == "playing" and state("sensor.earmark_kitchen_title") == title
        assert attribute(PLAYER, "media_duration") == 60
        await hass.async_block_till_done()
        address = attribute(PLAYER, "entity_picture")
        async with aiohttp.request("GET", f"http://127.0.0.1:{HTTP_PORT}{address}") as reply:
            digest = hashlib.sha256(await reply.read()).hexdigest()
        track = json.loads(await output("earmark", "db", "list", "--db", "db", "--json", title))
        await until("the card's picture is its cover", lambda: digest.startswith(track["cover"]))
        return address

    async with daemon("--unrecognised") as process:
        await until("the device is found", lambda: state("sensor.earmark_kitchen_media") == "idle")
        await until("it has a sensor for unknown music", lambda: state(UNRECOGNISED))
        addresses = {await play(process, title) for title in ("Morning Tram", "Low Tide")}
        await until("each cover has an address of its own", lambda: len(addresses) == 2)
        switch = {"entity_id": "switch.earmark_kitchen_listening"}
        await hass.services.async_call("switch", "turn_off", switch, blocking=True)
        await until("the switch pauses it", lambda: state(switch["entity_id"]) == "off")
        await until("the card is idle", lambda: state(PLAYER) == "idle")
        assert attribute(PLAYER, "media_title") is None
        assert attribute("event.earmark_kitchen_play", "event_type") == "ended"
    await until("it is unavailable", lambda: state("sensor.earmark_kitchen_title") == "unavailable")

    entities = entity_registry.async_get(hass).entities
    for _ in range(2):  # the second time, there is no such entity to delete
        async with daemon():
            await until("it is back", lambda: state("sensor.earmark_kitchen_media") == "idle")
            await until("the sensor that is off is gone", lambda: UNRECOGNISED not in entities)
        await until("it has left", lambda: state("sensor.earmark_kitchen_media") == "unavailable")

    assert has_device()
    await output("earmark-tools", "fleet", "--mqtt", BROKER, "--forget", "kitchen")
    await until("--forget removes the device", lambda: not has_device())


async def main(manual):
    blocks = re.findall(r"```yaml\n(.*?)```", manual.read_text(), re.DOTALL)
    (card,) = (yaml.safe_load(block) for block in blocks if "platform: universal" in block)
    logging.basicConfig(level=logging.WARNING)
    logging.root.addHandler(complaints := Complaints())
    Path("mosquitto.conf").write_text(
        "user root\nlistener 1883 127.0.0.1\nallow_anonymous true\nlog_dest none\n"
    )
    async with running("mosquitto", "-c", "mosquitto.conf"), home_assistant(card) as hass:
        await check(hass)
        assert not complaints.lines, "\n".join(["Home Assistant complained:", *complaints.lines])
    print("ok: Home Assistant logged no complaint")


if __name__ == "__main__":
    asyncio.run(main(Path(sys.argv[1])))
