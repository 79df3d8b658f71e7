"""The flags that `listen` and `doctor` share."""

import argparse
from pathlib import Path
from typing import Any


def add_settings_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--db", type=Path, help="the database folder that export-db wrote")
    add("--config", type=Path, metavar="FILE", help="the configuration; flags override it")
    add("--device", metavar="NAME", help="a microphone's name from `earmark devices`, or a part")
    add("--mqtt", metavar="URL", help="the broker, such as mqtt://HOST:1883")
    add("--socket", type=Path, metavar="PATH", help="the daemon's control socket")


def settings_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    """By the configuration keys that they override."""
    return {
        "database": arguments.db,
        "microphone.device": arguments.device,
        "mqtt.url": arguments.mqtt,
        "socket": arguments.socket,
    }
