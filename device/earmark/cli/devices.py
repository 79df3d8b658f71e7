"""`earmark devices`: list the audio inputs."""

import argparse
import json

from earmark.audio.microphone.child import list_inputs
from earmark.audio.microphone.inputs import NO_INPUT
from earmark.cli.table import print_table
from earmark.errors import EarmarkError


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("--json", action="store_true", help="print each input as a line of JSON")


def run(arguments: argparse.Namespace) -> int:
    inputs = list_inputs()
    if not inputs:
        raise EarmarkError(NO_INPUT)
    if arguments.json:
        for each in inputs:
            print(json.dumps(each._asdict()))
        return 0
    rows = [
        [each.name, each.alsa, str(each.channels), f"{each.rate} Hz", "yes" * each.default]
        for each in inputs
    ]
    print_table(["Name", "Card", "Channels", "Rate", "Default"], rows)
    return 0
