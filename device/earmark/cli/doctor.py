"""`earmark doctor`: check this device, and say how to mend it."""

import argparse
import json
import shutil
import sys
import textwrap

from earmark.cli.arguments import add_settings_flags, settings_flags
from earmark.cli.main import EXIT_ERROR
from earmark.doctor.checks import Finding
from earmark.doctor.examination import Examination
from earmark.errors import EarmarkError
from earmark.text import printable

_LONGEST_S = 3600


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_settings_flags(parser)
    add = parser.add_argument
    add("--seconds", type=float, default=5.0, help="how long the level meter runs (default: 5)")
    add("--json", action="store_true", help="print each check as a line of JSON")


def run(arguments: argparse.Namespace) -> int:
    if not 0 < arguments.seconds <= _LONGEST_S:
        raise EarmarkError(f"--seconds must be above 0, and at most {_LONGEST_S}.")
    examination = Examination(
        arguments.config, settings_flags(arguments), seconds=arguments.seconds
    )
    failed = False
    for check, finding in examination:
        failed |= finding.result == "failed"
        as_json = json.dumps({"check": check, **finding._asdict()})
        print(as_json if arguments.json else _readable(check, finding), flush=True)
    return EXIT_ERROR if failed else 0


def _readable(check: str, finding: Finding) -> str:
    result = finding.result.upper() if finding.result == "failed" else finding.result
    head, detail = f"{result:8} {check:14} ", printable(finding.detail)
    if not sys.stdout.isatty():
        return head + detail
    width = max(40, shutil.get_terminal_size().columns - len(head))
    lines = textwrap.wrap(detail, width, break_long_words=False, break_on_hyphens=False)
    return head + f"\n{' ' * len(head)}".join(lines)
