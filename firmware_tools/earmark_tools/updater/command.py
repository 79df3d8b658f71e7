"""The command line of a bundle's `install`, which a device keeps as `earmark-update`."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from earmark.cli.main import run_command
from earmark.errors import EarmarkError
from earmark_tools.updater.actions import Updater
from earmark_tools.updater.layout import Layout

PROGRAM = "earmark-update"
ACTIONS = {
    "install": "install a bundle, or update to it",
    "rollback": "go back to the release and database that ran before",
    "status": "show what is installed",
    "uninstall": "remove Earmark, but keep its configuration, history and learned records",
    "recover": "undo an update that was cut short, and set up the page if it is missing",
}
SETTLE_S = 40.0  # longer than the unit's watchdog, so that a daemon that hangs is caught too
_LONGEST_SETTLE_S = 3600


def start() -> int:
    """Run as a program. Inside a bundle, the action and the bundle go without saying."""
    os.umask(0o022)  # the service's user must be able to read what root writes
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    program, *words = sys.argv
    if Path(program).name != PROGRAM and not {*ACTIONS, "-h", "--help"} & set(words[:1]):
        words = ["install", str(Path(program).absolute().parent), *words]
    return main(words)


def main(argv: Sequence[str]) -> int:
    arguments = _parser().parse_args(argv)
    return run_command(PROGRAM, lambda: _run(arguments))


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags that `earmark-tools deploy` passes on."""
    parser.add_argument(
        "--settle",
        type=_seconds,
        default=SETTLE_S,
        metavar="SECONDS",
        help=f"how long the daemon must stay healthy (default: {SETTLE_S:g})",
    )
    parser.add_argument(
        "--root", default="/", metavar="FOLDER", help="install below this folder instead of /"
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=PROGRAM, description="Install and update Earmark.")
    subparsers = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in ACTIONS.items():
        add_shared_arguments(subparsers.add_parser(name, help=summary, description=summary))
    subparsers.choices["install"].add_argument("bundle", type=Path, help="a tar file or a folder")
    subparsers.choices["uninstall"].add_argument(
        "--purge", action="store_true", help="delete those too"
    )
    return parser


def _run(arguments: argparse.Namespace) -> int:
    layout = Layout(Path(arguments.root))
    if layout.is_live and arguments.action != "status" and os.geteuid() != 0:
        raise EarmarkError("only root can change the installation. Run this again with sudo.")
    updater = Updater(layout, settle_s=arguments.settle)
    match arguments.action:
        case "install":
            print(updater.install(arguments.bundle))
        case "uninstall":
            print(updater.uninstall(purge=arguments.purge))
        case "rollback":
            print(updater.rollback())
        case "recover":
            print(updater.recover())
        case "status":
            print(updater.status())
    return 0


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) <= _LONGEST_SETTLE_S:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to {_LONGEST_SETTLE_S}")
