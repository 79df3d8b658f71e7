"""`earmark devices`: list the audio inputs."""

import argparse
import json
import sys

from earmark.config.document import locate
from earmark.control import client
from earmark.errors import EarmarkError
from earmark.inputs.capture import NO_INPUT
from earmark.inputs.microphone import list_inputs
from earmark.tables import print_table

_BUSY = (
    "earmark: the daemon is recording, and a card that is in use is not listed. "
    "To see them all, run `earmark pause; earmark devices; earmark resume`."
)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("--json", action="store_true", help="print each input as a line of JSON")


def run(arguments: argparse.Namespace) -> int:
    if _daemon_is_recording():
        print(_BUSY, file=sys.stderr)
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


def _daemon_is_recording() -> bool:
    try:
        source = client.request(locate(None).socket, {"command": "status"}, timeout_s=2)["input"]
    except EarmarkError:
        return False
    return source["kind"] == "microphone" and source["state"] not in ("paused", "absent")
