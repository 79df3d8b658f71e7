"""How the tools reach a broker, and what its retained topics say of each device."""

import argparse
import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from earmark.config.loading import read_secret
from earmark.config.settings import MqttSettings
from earmark.outputs.mqtt.connection import Broker, Connection
from earmark.outputs.mqtt.topics import ONLINE, topic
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
    connection = Connection(broker)
    try:
        connection.subscribe(topic("+", leaf) for leaf in ("availability", "status", "now"))
        began = last_news = time.monotonic()
        while time.monotonic() < min(last_news + _QUIET_S, began + _LONGEST_SURVEY_S):
            for message in connection.receive(_QUIET_S):
                _, name, leaf = message.topic.split("/")
                payloads[name][leaf] = message.payload
                last_news = time.monotonic()
    finally:
        connection.close()
    return [_device(name, payloads[name]) for name in sorted(payloads)]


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
