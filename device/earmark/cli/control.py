"""`earmark now`, `status`, `watch`, `pause`, `resume` and `reload`: talk to the daemon."""

import argparse
import json
import sys
from pathlib import Path

from earmark.config.document import locate
from earmark.control import client
from earmark.control.protocol import Message
from earmark.outputs import console
from earmark.text import printable

_RELOAD_TIMEOUT_S = 900.0  # every byte of the new database is checked, perhaps on an SD card


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument("--socket", type=Path, metavar="PATH", help="the daemon's control socket")
    parser.add_argument("--config", type=Path, metavar="FILE", help="a file that names the socket")
    parser.add_argument("--json", action="store_true", help="print JSON lines")


def run(arguments: argparse.Namespace) -> int:
    socket = arguments.socket or locate(arguments.config).socket
    command = arguments.command
    if command == "watch":
        for event in client.watch(socket):
            line = json.dumps(event) if arguments.json else console.event_line(event, live=True)
            print(line, flush=True)
        print("earmark: the daemon has closed the connection.", file=sys.stderr)
        return 0
    timeout_s = _RELOAD_TIMEOUT_S if command == "reload" else client.TIMEOUT_S
    reply = client.request(socket, {"command": command}, timeout_s=timeout_s)
    print(json.dumps(reply) if arguments.json else _readable(command, reply))
    if warning := reply.get("warning"):
        print(printable(f"earmark: {warning}"), file=sys.stderr)
    return 0


def _readable(command: str, reply: Message) -> str:
    match command:
        case "now":
            return console.now_line(reply)
        case "status":
            return "\n".join(console.status_lines(reply))
        case "reload":
            return f"Reloaded: {reply['database']['tracks']:,} tracks."
        case _:
            return "Listening is paused." if reply["paused"] else "Listening."
