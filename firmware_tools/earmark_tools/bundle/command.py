"""`earmark-tools bundle`."""

import argparse
import re
import shlex
import sys
import tempfile
from pathlib import Path

from earmark.config import schema
from earmark.config.document import read_document
from earmark.config.loading import TEMPLATE
from earmark.errors import EarmarkError
from earmark.paths import SERVICE_CONFIG, default_database
from earmark.text import printable
from earmark_tools.bundle.archive import write_archive
from earmark_tools.bundle.contents import DEBIAN_PACKAGES, database_contents
from earmark_tools.bundle.wheels import Target, fetch_wheels
from earmark_tools.updater.listing import INSTALLER, TOP


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("--db", type=Path, help="the database folder (default: where export-db puts it)")
    kind = parser.add_mutually_exclusive_group(required=True).add_argument
    kind("--arch", choices=("aarch64", "x86_64"), help="the device's processor; aarch64 for a Pi")
    kind("--database-only", action="store_true", help="for a device that already has Earmark")
    add(
        "--python",
        type=_python_version,
        default="3.11",
        metavar="VERSION",
        help="the device's Python: 3.11 on bookworm (the default), 3.13 on trixie",
    )
    add("--config", type=Path, metavar="FILE", help="for a device that has no configuration yet")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the tar file to write")


def run(arguments: argparse.Namespace) -> int:
    output: Path = arguments.output
    if output.is_dir() or not output.parent.is_dir():
        raise EarmarkError(f"cannot write {output}: name a file in a folder that exists.")
    if arguments.database_only and arguments.config:
        raise EarmarkError("--config has no place in a bundle of a database alone.")
    config = _checked_config(arguments.config or TEMPLATE)
    contents = database_contents(arguments.db or default_database())
    with tempfile.TemporaryDirectory() as downloads:
        if arguments.arch:
            target = Target(arguments.arch, arguments.python)
            print(f"Fetching wheels for {target.arch} and Python {target.python}", file=sys.stderr)
            contents.add_release(target, fetch_wheels(target, Path(downloads)), config=config)
        contents.seal()
        write_archive(contents, output, private=bool(arguments.config))  # it may hold a password
    print(printable(f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB). On the device:"))
    if contents.release:
        print(f"  sudo apt install {' '.join(DEBIAN_PACKAGES)}")
    print(printable(f"  tar -xf {shlex.quote(output.name)} && sudo {TOP}/{INSTALLER}"))
    return 0


def _checked_config(path: Path) -> bytes:
    """Only its keys and their types: the files that it names are on the device."""
    try:
        schema.check(read_document(path), folder=SERVICE_CONFIG.parent)
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    return path.read_bytes()


def _python_version(text: str) -> str:
    parsed = re.fullmatch(r"3\.([1-9][0-9])(\.[0-9]+)?", text)
    if not parsed or int(parsed[1]) < 11:
        raise argparse.ArgumentTypeError(f"{text!r} is not a Python version from 3.11 on")
    return f"3.{parsed[1]}"
