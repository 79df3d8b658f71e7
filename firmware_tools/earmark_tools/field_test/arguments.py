"""The flags of `earmark-tools field-test`."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from earmark.errors import EarmarkError
from earmark.search.calibration import SENSITIVITIES
from earmark_tools.brokers import add_login_arguments

_Number = TypeVar("_Number", int, float)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--db", type=Path, required=True, help="the database folder")
    add("--music", type=Path, required=True, metavar="FOLDER", help="the music it was made from")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="for the report")

    add = parser.add_argument_group("what is played").add_argument
    add("--speaker", metavar="NAME", help="the output, or part of its name")
    add(
        "--volumes",
        type=_between(float, -60, 0),
        nargs="+",
        default=[0.0, -8.0, -16.0, -24.0],
        metavar="DB",
        help="from -60 to 0 (default: 0 -8 -16 -24)",
    )
    count_help = "library excerpts at each volume (default: 4)"
    add("--excerpts", type=_between(int, 1, 1000), default=4, metavar="COUNT", help=count_help)
    add("--seconds", type=_between(float, 3, 120), default=15.0, help="of each (default: 15)")
    unknown_help = "music that is not in the database (default: generated tunes)"
    add("--unknown", type=Path, metavar="FOLDER", help=unknown_help)
    add("--seed", type=_between(int, 0, 2**32), default=0, help="chooses the excerpts (default: 0)")

    group = parser.add_argument_group("who listens (default: this computer's microphone)")
    one = group.add_mutually_exclusive_group().add_argument
    one("--microphone", metavar="NAME", help="an input, as `earmark devices` lists it")
    one("--simulate", action="store_true", help="a synthetic room, with no hardware")
    one("--socket", type=Path, metavar="PATH", help="the daemon at this socket")
    one("--mqtt", metavar="URL", help="a device on this broker")
    group.add_argument("--name", help="which device, if the broker has several")
    group.add_argument("--sensitivity", choices=SENSITIVITIES, help="unless a device listens")
    add_login_arguments(parser)


def check(arguments: argparse.Namespace) -> None:
    """Refuse a flag that would have no effect."""
    if arguments.name and not arguments.mqtt:
        raise EarmarkError("--name needs --mqtt.")
    if arguments.speaker and arguments.simulate:
        raise EarmarkError("--simulate plays nothing aloud: leave out --speaker.")
    if arguments.sensitivity and (arguments.mqtt or arguments.socket):
        raise EarmarkError("a device has its own sensitivity: leave out --sensitivity.")


def _between(kind: type[_Number], low: int, high: int) -> Callable[[str], _Number]:
    def number(text: str) -> _Number:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}")
        return value

    return number
