"""`earmark-tools deploy`."""

import argparse
import json
import shlex
import shutil
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import asdict
from pathlib import Path
from typing import IO

from earmark.cli.main import EXIT_ERROR
from earmark.errors import EarmarkError
from earmark.text import printable
from earmark_tools.bundle.contents import database_contents
from earmark_tools.deploy.device import Device, Report
from earmark_tools.deploy.remote import Remote
from earmark_tools.updater.bundle import open_bundle
from earmark_tools.updater.listing import SUMS
from earmark_tools.updater.options import add_shared_arguments


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("hosts", nargs="+", type=_host, metavar="HOST", help="as ssh names it: pi@kitchen.local")
    what = parser.add_mutually_exclusive_group(required=True).add_argument
    what("--bundle", type=Path, metavar="FILE", help="install this bundle, or update to it")
    what("--db", type=Path, help="update the database alone, to this folder")
    what("--rollback", action="store_true", help="go back to what ran before")
    add("--ssh", type=shlex.split, default="ssh", metavar="COMMAND", help="such as 'ssh -p 2222'")
    add_shared_arguments(parser)
    add("--json", action="store_true", help="print a line of JSON for each host")


def run(arguments: argparse.Namespace) -> int:
    reports = []
    with tempfile.TemporaryDirectory() as scratch:
        bundle = Path(scratch, "bundle")
        if not arguments.rollback:
            _unpack(arguments, bundle)
        for host in dict.fromkeys(arguments.hosts):
            remote = Remote(host, arguments.ssh or ["ssh"])
            device = Device(remote, root=arguments.root, settle_s=arguments.settle)
            report = device.report
            try:
                report.message = device.rollback() if arguments.rollback else device.install(bundle)
                report.ok = True
            except EarmarkError as error:
                report.message = str(error)
            print(json.dumps(asdict(report)) if arguments.json else _line(report), flush=True)
            reports.append(report)
    return 0 if all(report.ok for report in reports) else EXIT_ERROR


def _unpack(arguments: argparse.Namespace, folder: Path) -> None:
    """A copy, so that every host gets the same database even if an export runs meanwhile."""
    if arguments.db:
        contents = database_contents(arguments.db)
        contents.seal()
        _copy(contents.files, contents.open, folder)
    else:
        with open_bundle(arguments.bundle) as bundle:
            bundle.verify()
            _copy([SUMS, *bundle.sums], bundle.open, folder)


def _copy(names: Iterable[str], opener: Callable[[str], IO[bytes]], folder: Path) -> None:
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        with opener(name) as source, (folder / name).open("wb") as copy:
            shutil.copyfileobj(source, copy)


def _line(report: Report) -> str:
    sent = f" Sent {report.sent_files} files, {report.sent_bytes / 1e6:.1f} MB."
    outcome = report.message + sent * bool(report.sent_files)
    return printable(f"{report.host}: {outcome if report.ok else f'FAILED: {report.message}'}")


def _host(text: str) -> str:
    if not text or text.startswith("-") or any(sign in text for sign in "/ \t\n"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a host's name")
    return text
