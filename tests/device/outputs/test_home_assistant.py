"""The discovery message against Home Assistant's rules, and its templates in Jinja."""

import json
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jinja2 import StrictUndefined
from jinja2.sandbox import ImmutableSandboxedEnvironment

from earmark.config.settings import MqttSettings
from earmark.events import DeviceStatus, Neighbour, Unrecognised
from earmark.outputs.mqtt.home_assistant import device_id, discovery
from earmark.outputs.mqtt.publisher import RetainedState
from tests.support.outputs import play, track

STATUS = DeviceStatus(database="abc", tracks=4)
UNKNOWN = Unrecognised("", 30.0, 119.6, "A minor", "Jazz", (Neighbour(track(), 0.2),))
JINJA = ImmutableSandboxedEnvironment(undefined=StrictUndefined)


def shown(*events, status=STATUS, template="value_template"):
    """What each entity makes of the retained topics. "None" is an unknown state."""
    settings = MqttSettings(url="mqtt://localhost")
    state = RetainedState(settings, name="den", status=status, unrecognised=True)
    for event in events:
        state.follow(event)
    payloads = state.payloads(online=True)
    config = json.loads(payloads["homeassistant/device/earmark_den/config"])
    states = {}
    for key, entity in config["components"].items():
        if template in entity:
            value = payloads[entity["state_topic"]]
            rendered = JINJA.from_string(entity[template])
            states[key] = rendered.render(value=value, value_json=json.loads(value)).strip()
    return states


def test_it_has_what_device_discovery_requires():
    config = discovery("den", unrecognised=False)
    assert config["device"]["identifiers"] and config["origin"]["name"]
    assert config["availability_topic"] == "earmark/den/availability"
    entities = config["components"]
    assert list(entities) == ["title", "artist", "album", "playing", "microphone", "listening"]
    assert {each["platform"] for each in entities.values()} == {"sensor", "binary_sensor", "switch"}
    assert len({each["unique_id"] for each in entities.values()}) == len(entities)
    assert entities["listening"]["command_topic"] == "earmark/den/listening/set"


@given(st.text("aZ9_-. é夏\n", min_size=1))
def test_any_name_gives_an_allowed_id(name):
    assert re.fullmatch(r"[A-Za-z0-9_-]+", device_id(name))


def test_names_that_look_alike_are_different_devices():
    assert len({device_id(name) for name in ("café", "cafè", "caf_")}) == 3


def test_a_play_shows_and_then_clears():
    started, ended = play(album=None)
    idle = dict.fromkeys(["title", "artist", "album", "unrecognised"], "None")
    idle |= {"playing": "OFF", "microphone": "OFF", "listening": "ON"}
    assert shown(started) == idle | {"title": "Amber", "artist": "The Larks", "playing": "ON"}
    assert shown(started, ended) == idle


@pytest.mark.parametrize(
    ("title", "state"),
    [("{{ 7 * 7 }} <b>", "{{ 7 * 7 }} <b>"), ("é" * 300, "é" * 255), ("None", "None\u2060")],
)
def test_a_title_stays_a_title(title, state):
    assert shown(play(title)[0])["title"] == state


@pytest.mark.parametrize(
    ("change", "microphone", "listening"),
    [
        ({"microphone": "absent"}, "ON", "ON"),
        ({"microphone": "paused", "paused": True}, "OFF", "OFF"),
    ],
)
def test_a_lost_microphone_is_a_problem_and_a_pause_is_not(change, microphone, listening):
    states = shown(status=replace(STATUS, **change))
    assert (states["microphone"], states["listening"]) == (microphone, listening)


def test_unrecognised_music_is_described_by_what_is_known():
    assert shown(UNKNOWN)["unrecognised"] == "Jazz, 120 BPM, A minor"
    assert shown(replace(UNKNOWN, tempo=None, genre=None))["unrecognised"] == "A minor"
    assert shown(replace(UNKNOWN, tempo=None, genre=None, key=None))["unrecognised"] == "Music"


def test_attributes_are_always_json_objects():
    texts = shown(UNKNOWN, template="json_attributes_template")
    attributes = {key: json.loads(text) for key, text in texts.items()}
    assert attributes["playing"] == {}
    assert attributes["unrecognised"]["similar"][0]["track"]["title"] == "Amber"
