"""Finds the subcommand, and imports only its module: the daemon pays for every import."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from functools import partial
from typing import Any

from earmark import __version__
from earmark.cli.running import run_command

# Each module has `add_arguments(parser, command)` and `run(arguments) -> exit status`.
COMMANDS = {
    "identify": ("identify", "name the track in each clip"),
    "listen": ("listen", "announce each play from a microphone, a file or a pipe"),
    "devices": ("devices", "list the audio inputs"),
    "now": ("control", "show what the daemon hears now"),
    "status": ("control", "show the daemon's health"),
    "watch": ("control", "follow the daemon's events"),
    "pause": ("control", "stop listening for now"),
    "resume": ("control", "listen again"),
    "reload": ("control", "make the daemon open its database again"),
    "history": ("history", "list past plays"),
    "db": ("db", "describe or verify a database"),
    "doctor": ("doctor", "check this device, and say how to mend it"),
    "describe": ("describe", "find the tempo, beats, key and chords of any music"),
    "similar": ("similar", "find library tracks that sound like a file"),
}


class _Parser(argparse.ArgumentParser):
    """Finds the terminal's width itself: argparse would load shutil, bz2 and lzma to do so."""

    def __init__(self, **options: Any) -> None:
        columns = (os.get_terminal_size(1).columns if os.isatty(1) else 0) or 80
        formatter = partial(argparse.HelpFormatter, width=columns - 2)
        super().__init__(formatter_class=formatter, **options)


def main(argv: Sequence[str] | None = None) -> int:
    return dispatch("earmark", "An offline music recogniser.", "earmark.cli", COMMANDS, argv)


def dispatch(
    program: str,
    description: str,
    package: str,
    commands: dict[str, tuple[str, str]],
    argv: Sequence[str] | None,
) -> int:
    """Run one of `commands`, which maps each name to its module in `package` and its summary."""
    words = list(sys.argv[1:] if argv is None else argv)

    def parse_and_run() -> int:
        parser = _Parser(prog=program, description=description)
        parser.add_argument("--version", action="version", version=f"{program} {__version__}")
        subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
        for name, (module_name, summary) in commands.items():
            subparser = subparsers.add_parser(name, help=summary, description=summary)
            if words[:1] == [name]:
                module = importlib.import_module(f"{package}.{module_name}")
                module.add_arguments(subparser, name)
                subparser.set_defaults(run=module.run)
        arguments = parser.parse_args(words)
        return arguments.run(arguments)

    return run_command(program, parse_and_run)
