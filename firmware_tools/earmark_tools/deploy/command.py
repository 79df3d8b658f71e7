"""`earmark-tools deploy`."""

import argparse
import json
import shlex
import tempfile
from dataclasses import asdict, replace
from pathlib import Path

from earmark.cli.main import EXIT_ERROR
from earmark.errors import EarmarkError
from earmark.text import printable
from earmark_tools.bundle.contents import Contents, checked_config, copy_into
from earmark_tools.bundle.wheels import Target
from earmark_tools.deploy.device import Device, Passwords, Report
from earmark_tools.updater.bundle import SUMS, open_bundle
from earmark_tools.updater.command import add_shared_arguments


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("hosts", nargs="+", type=_host, metavar="HOST", help="as ssh names it: pi@kitchen.local")
    add("--software", action="store_true", help="install this Earmark, or update to it")
    one = parser.add_mutually_exclusive_group().add_argument
    one("--db", type=Path, help="send this database")
    one("--bundle", type=Path, metavar="FILE", help="install this bundle, or update to it")
    one("--rollback", action="store_true", help="go back to what ran before")
    add("--config", type=Path, metavar="FILE", help="with --software, for a device that has none")
    add("--ssh", type=shlex.split, default="ssh", metavar="COMMAND", help="such as 'ssh -p 2222'")
    add_shared_arguments(parser)
    add("--json", action="store_true", help="print a line of JSON for each host")


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    reports, passwords = [], Passwords()
    with tempfile.TemporaryDirectory() as scratch:
        bundles = None if arguments.rollback else _Bundles(arguments, Path(scratch))
        for host in dict.fromkeys(arguments.hosts):
            device = Device(
                host,
                arguments.ssh or ["ssh"],
                passwords,
                root=arguments.root,
                settle_s=arguments.settle,
            )
            report = device.report
            try:
                target = device.connect()
                if bundles:
                    report.message = device.install(bundles.folder_for(target))
                else:
                    report.message = device.rollback()
                report.ok = True
            except EarmarkError as error:
                report.message = str(error)
            print(json.dumps(asdict(report)) if arguments.json else _line(report), flush=True)
            reports.append(report)
    return 0 if all(report.ok for report in reports) else EXIT_ERROR


class _Bundles:
    """Unpacked bundles: one for all devices, or with --software one for each kind of device."""

    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self._scratch = scratch
        self._common = scratch / "bundle"
        self._config = checked_config(arguments.config) if arguments.software else None
        self._contents = Contents()
        if arguments.bundle:
            with open_bundle(arguments.bundle) as bundle:
                bundle.verify()
                self._contents.release = bundle.description.release
                for name in (SUMS, *bundle.sums):
                    with bundle.open(name) as file:
                        copy_into(self._common / name, file)
        elif arguments.db:
            self._contents.add_database(arguments.db)
            # A copy, so that every host gets the same database even if an export runs meanwhile.
            self._contents.write_folder(self._common)
            self._contents.files = {name: self._common / name for name in self._contents.files}

    def folder_for(self, target: Target) -> Path:
        release = self._contents.release
        if release and (made_for := Target(release.arch, release.python)) != target:
            raise EarmarkError(
                f"the bundle is for {made_for}, and the device has {target}. "
                "Use --software, which makes the right one."
            )
        if self._config is None:
            return self._common
        folder = self._scratch / f"{target.arch}-{target.python}"
        if not folder.exists():
            contents = replace(self._contents, files=dict(self._contents.files))
            with tempfile.TemporaryDirectory() as downloads:
                contents.add_release(target, config=self._config, downloads=Path(downloads))
                contents.write_folder(folder)
        return folder


def _check(arguments: argparse.Namespace) -> None:
    if not (arguments.software or arguments.db or arguments.bundle or arguments.rollback):
        raise EarmarkError("say what to deploy: --software, --db or both, --bundle, or --rollback.")
    if arguments.software and (arguments.bundle or arguments.rollback):
        raise EarmarkError("--software goes with --db, and not with --bundle or --rollback.")
    if arguments.config and not arguments.software:
        raise EarmarkError("--config needs --software.")


def _line(report: Report) -> str:
    sent = f" Sent {report.sent_files} files, {report.sent_bytes / 1e6:.1f} MB."
    outcome = report.message + sent * bool(report.sent_files)
    return printable(f"{report.host}: {outcome if report.ok else f'FAILED: {report.message}'}")


def _host(text: str) -> str:
    if not text or text.startswith("-") or any(sign in text for sign in "/ \t\n"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a host's name")
    return text
