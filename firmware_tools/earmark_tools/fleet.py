"""`earmark-tools fleet`: the devices on a broker, with their version, database and health."""

import argparse
import json
import sys
from dataclasses import asdict

from earmark.config.settings import MqttSettings
from earmark.tables import print_table
from earmark.text import printable, track_name
from earmark_tools.brokers import Device, add_login_arguments, broker_from, forget, survey


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--mqtt", required=True, metavar="URL", help="mqtt://[USER@]HOST[:PORT], or mqtts://"
    )
    action = parser.add_mutually_exclusive_group()
    action.add_argument("--json", action="store_true", help="print one JSON line for each device")
    action.add_argument(
        "--forget", metavar="NAME", help="remove a retired device, from Home Assistant too"
    )
    parser.add_argument(
        "--discovery-prefix",
        default=MqttSettings.discovery_prefix,
        metavar="TOPIC",
        help="for --forget: the device's discovery_prefix (default: %(default)s)",
    )
    add_login_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    broker = broker_from(arguments)
    if arguments.forget is not None:
        topics = forget(broker, arguments.forget, discovery_prefix=arguments.discovery_prefix)
        print(f"Forgot {arguments.forget}, and cleared:", *map(printable, topics), sep="\n  ")
        return 0
    devices = survey(broker)
    if not devices:
        print(f"No Earmark device has announced itself on {broker}.", file=sys.stderr)
    elif arguments.json:
        for device in devices:
            print(json.dumps(asdict(device)))
    else:
        print_table(
            ("NAME", "VERSION", "DATABASE", "TRACKS", "HEALTH", "PLAYING"), map(_row, devices)
        )
        for device in devices:
            for problem in device.problems if device.online else ():
                print(printable(f"{device.name}: {problem}"))
    return 0


def _row(device: Device) -> tuple[str, ...]:
    track = device.track or {}
    return (
        device.name,
        device.version or "?",
        (device.database or "?")[:12],
        "?" if device.tracks is None else str(device.tracks),
        _health(device),
        track_name(*(str(track.get(tag) or "") for tag in ("artist", "title"))),
    )


def _health(device: Device) -> str:
    if not device.online:
        return "offline"
    if device.problems:
        return "problem"
    if device.paused:
        return "paused"
    return "ok" if device.version else "?"
