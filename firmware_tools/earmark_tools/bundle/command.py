"""`earmark-tools bundle`."""

import argparse
import re
import shlex
import tempfile
from pathlib import Path

from earmark.errors import EarmarkError
from earmark.paths import default_database
from earmark.text import printable
from earmark_tools.bundle.contents import DEBIAN_PACKAGES, Contents, checked_config
from earmark_tools.bundle.wheels import ARCHITECTURES, Target
from earmark_tools.updater.bundle import INSTALLER, TOP


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--db", type=Path, help="the database folder (default: where export-db puts it)")
    add("--no-database", action="store_true", help="the device keeps its own, or learns records")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    add("--arch", choices=ARCHITECTURES, help="the device's processor; aarch64 for a Pi")
    add("--database-only", action="store_true", help="for a device that already has Earmark")
    add = parser.add_argument
    add(
        "--python",
        type=_python_version,
        default="3.13",
        metavar="VERSION",
        help="the device's Python: 3.13 on trixie (the default), 3.11 on bookworm",
    )
    add("--config", type=Path, metavar="FILE", help="for a device that has no configuration yet")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the tar file to write")


def run(arguments: argparse.Namespace) -> int:
    output: Path = arguments.output
    if output.is_dir() or not output.parent.is_dir():
        raise EarmarkError(f"cannot write {output}: name a file in a folder that exists.")
    if arguments.database_only and (arguments.config or arguments.no_database):
        flag = "--config" if arguments.config else "--no-database"
        raise EarmarkError(f"{flag} has no place in a bundle of a database alone.")
    config, contents = checked_config(arguments.config), Contents()
    if not arguments.no_database:
        contents.add_database(arguments.db or default_database())
    with tempfile.TemporaryDirectory() as downloads:
        if arguments.arch:
            target = Target(arguments.arch, arguments.python)
            contents.add_release(target, config=config, downloads=Path(downloads))
        contents.write_archive(output, private=bool(arguments.config))  # it may hold a password
    print(printable(f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB). On the device:"))
    if contents.release:
        print(f"  sudo apt install {' '.join(DEBIAN_PACKAGES)}")
    print(printable(f"  tar -xf {shlex.quote(output.name)} && sudo {TOP}/{INSTALLER}"))
    return 0


def _python_version(text: str) -> str:
    parsed = re.fullmatch(r"3\.([1-9][0-9])(\.[0-9]+)?", text)
    if not parsed or int(parsed[1]) < 11:
        raise argparse.ArgumentTypeError(f"{text!r} is not a Python version from 3.11 on")
    return f"3.{parsed[1]}"
