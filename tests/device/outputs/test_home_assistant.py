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
from earmark.outputs.mqtt import retained
from earmark.outputs.mqtt.home_assistant import device_id, discovery
from earmark.outputs.mqtt.retained import RetainedState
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
        if template in entity and entity["platform"] != "event":
            value = payloads[entity["state_topic"]]
            rendered = JINJA.from_string(entity[template])
            states[key] = rendered.render(value=value, value_json=json.loads(value)).strip()
    return states


def test_it_has_what_device_discovery_requires():
    config = discovery("den", unrecognised=True)
    assert config["device"]["identifiers"] and config["origin"]["name"]
    assert config["availability_topic"] == "earmark/den/availability"
    entities = config["components"]
    assert {key: each["platform"] for key, each in entities.items()} == {
        **dict.fromkeys(["title", "artist", "album", "media", "unrecognised"], "sensor"),
        **dict.fromkeys(["playing", "microphone"], "binary_sensor"),
        "listening": "switch",
        "recording": "binary_sensor",
        "cover": "image",
        "play": "event",
    }
    assert len({each["unique_id"] for each in entities.values()}) == len(entities)
    assert entities["listening"]["command_topic"] == "earmark/den/listening/set"


def test_an_entity_that_no_longer_applies_is_deleted():
    entities = discovery("den", unrecognised=False)["components"]
    assert entities["unrecognised"] == {"platform": "sensor"}


@given(st.text("aZ9_-. é夏\n", min_size=1))
def test_any_name_gives_an_allowed_id(name):
    assert re.fullmatch(r"[A-Za-z0-9_-]+", device_id(name))


def test_names_that_look_alike_are_different_devices():
    assert len({device_id(name) for name in ("café", "cafè", "caf_")}) == 3


def test_a_play_shows_and_then_clears(monkeypatch):
    monkeypatch.setattr(retained, "_LINGER_S", 0)
    started, ended = play(album=None)
    idle = dict.fromkeys(["title", "artist", "album", "unrecognised"], "None")
    idle |= {
        "playing": "OFF",
        "microphone": "OFF",
        "listening": "ON",
        "recording": "OFF",
        "media": "idle",
    }
    tags = {"title": "Amber", "artist": "The Larks"}
    assert shown(started) == idle | tags | {"playing": "ON", "media": "playing"}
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
    assert attributes["playing"] == attributes["media"] == {}
    assert attributes["unrecognised"]["similar"][0]["track"]["title"] == "Amber"


@given(st.text(min_size=1))
def test_the_media_sensor_has_a_players_attributes_whatever_the_title(title):
    media = json.loads(shown(play(title)[0], template="json_attributes_template")["media"])
    assert (media["media_title"], media["media_album_name"]) == (title, "Dawn")
    assert (media["media_position"], media["media_duration"]) == (2.0, 200.0)
    assert media["media_position_updated_at"] == "2026-01-31T20:15:02Z"


def test_the_event_entity_fires_for_plays_alone():
    entity = discovery("den", unrecognised=False)["components"]["play"]
    template = JINJA.from_string(entity["value_template"])
    *fired, ignored = (template.render(value_json=e.to_json()) for e in (*play('"A"'), UNKNOWN))
    started, ended = map(json.loads, fired)
    assert [started["event_type"], ended["event_type"]] == entity["event_types"]
    assert (started["title"], started["played"], ended["played"]) == ('"A"', None, 180.0)
    assert ignored == ""
