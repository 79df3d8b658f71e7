"""The command line of a bundle's `install`, which a device keeps as `earmark-update`."""

import argparse
import os
import signal
import sys
from collections.abc import Sequence
from pathlib import Path

from earmark.cli.main import run_command
from earmark_tools.updater.actions import Updater
from earmark_tools.updater.layout import Layout
from earmark_tools.updater.machine import check_root
from earmark_tools.updater.options import add_shared_arguments

PROGRAM = "earmark-update"
ACTIONS = {
    "install": "install a bundle, or update to it",
    "rollback": "go back to the release and database that ran before",
    "status": "show what is installed",
    "uninstall": "remove Earmark, but keep its configuration and history",
    "recover": "undo an update that was cut short (systemd does this by itself)",
}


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


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog=PROGRAM, description="Install and update Earmark.")
    subparsers = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in ACTIONS.items():
        add_shared_arguments(subparsers.add_parser(name, help=summary, description=summary))
    subparsers.choices["install"].add_argument("bundle", type=Path, help="a tar file or a folder")
    subparsers.choices["uninstall"].add_argument(
        "--purge", action="store_true", help="delete the configuration and history too"
    )
    return parser


def _run(arguments: argparse.Namespace) -> int:
    layout = Layout(Path(arguments.root))
    if layout.is_live and arguments.action != "status":
        check_root()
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
