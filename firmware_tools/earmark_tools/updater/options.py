"""The flags that the updater and `earmark-tools deploy` share."""

import argparse

SETTLE_S = 40.0  # longer than the unit's watchdog, so that a daemon that hangs is caught too
_LONGEST_SETTLE_S = 3600


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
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


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) <= _LONGEST_SETTLE_S:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to {_LONGEST_SETTLE_S}")
