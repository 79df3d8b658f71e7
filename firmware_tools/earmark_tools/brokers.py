"""How the tools reach a broker, and what its retained topics say of each device."""

import argparse
import time
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from earmark.config.loading import read_secret
from earmark.config.settings import MqttSettings, check_name
from earmark.errors import EarmarkError
from earmark.outputs.mqtt.connection import Broker, Connection
from earmark.outputs.mqtt.home_assistant import discovery_topic
from earmark.outputs.mqtt.topics import ONLINE, ROOT, topic
from earmark.outputs.output import field, json_object

_QUIET_S = 0.5  # MQTT does not say when the retained messages are over
_LONGEST_SURVEY_S = 10


@dataclass(frozen=True)
class Device:
    name: str
    online: bool
    version: str | None
    database: str | None
    tracks: int | None
    paused: bool
    problems: list[str]
    track: dict[str, Any] | None  # what is playing


def add_login_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("logging in to the broker")
    for flag, summary in (
        ("--password-file", "holds the password of the URL's user"),
        ("--ca-file", "the authority that signed the broker's certificate"),
        ("--cert-file", "a client certificate"),
        ("--key-file", "its key"),
    ):
        group.add_argument(flag, type=Path, metavar="FILE", help=summary)


def broker_from(arguments: argparse.Namespace) -> Broker:
    settings = MqttSettings(
        url=arguments.mqtt,
        password=read_secret(arguments.password_file) if arguments.password_file else None,
        ca_file=arguments.ca_file,
        cert_file=arguments.cert_file,
        key_file=arguments.key_file,
    )
    return Broker(settings)


def survey(broker: Broker) -> list[Device]:
    """Every device that the broker remembers, by name."""
    payloads: dict[str, dict[str, bytes]] = defaultdict(dict)
    filters = [topic("+", leaf) for leaf in ("availability", "status", "now")]
    for found, payload in _retained(broker, filters).items():
        _, name, leaf = found.split("/")
        payloads[name][leaf] = payload
    return [_device(name, payloads[name]) for name in sorted(payloads)]


def forget(broker: Broker, name: str, *, discovery_prefix: str) -> list[str]:
    """Clear everything that the broker retains for a retired device, and return the topics."""
    check_name(name)
    discovery = discovery_topic(discovery_prefix, name)
    filters = [discovery, f"{ROOT}/{name}/#"]
    retained = _retained(broker, filters)
    if not retained:
        raise EarmarkError(f"{broker} remembers no device called {name!r}.")
    if retained.get(topic(name, "availability")) == ONLINE.encode():
        raise EarmarkError(f"{name} is online, and would announce itself again. Stop it first.")
    with closing(Connection(broker)) as connection:
        # Discovery goes first, or Home Assistant would render its templates with empty states.
        connection.publish([(discovery, "")], retain=True)
        connection.publish([(each, "") for each in retained if each != discovery], retain=True)
    if kept := _retained(broker, filters):  # MQTT 3.1.1 cannot say that a message was forbidden
        raise EarmarkError(
            f"{broker} still retains {', '.join(kept)}. Its access list must let this user "
            "publish there."
        )
    return sorted(retained)


def _retained(broker: Broker, filters: list[str]) -> dict[str, bytes]:
    payloads = {}
    with closing(Connection(broker)) as connection:
        connection.subscribe(filters)
        began = last_news = time.monotonic()
        while time.monotonic() < min(last_news + _QUIET_S, began + _LONGEST_SURVEY_S):
            for message in connection.receive(_QUIET_S):
                payloads[message.topic] = message.payload
                last_news = time.monotonic()
    return payloads


def _device(name: str, payloads: dict[str, bytes]) -> Device:
    online = payloads.get("availability") == ONLINE.encode()
    status, now = (json_object(payloads.get(leaf, b"")) for leaf in ("status", "now"))
    return Device(
        name=name,
        online=online,
        version=field(status, "version", str),
        database=field(status, "database", str),
        tracks=field(status, "tracks", int),
        paused=status.get("paused") is True,
        problems=[str(problem) for problem in field(status, "problems", list) or []],
        # A device that died could not take back what it was playing.
        track=field(now, "track", dict) if online else None,
    )
