"""The names of a device's topics."""

from typing import Literal

ROOT = "earmark"
ONLINE, OFFLINE = "online", "offline"
ON, OFF = "ON", "OFF"

Leaf = Literal[
    "events",
    "now",
    "cover",
    "availability",
    "status",
    "unrecognised",
    "listening/set",
    "level",
    "level/get",
]


def topic(name: str, leaf: Leaf) -> str:
    return f"{ROOT}/{name}/{leaf}"
