"""Decides whether the daemon came up healthy.

The daemon's own "ok" is too strict for this: a quiet room or an absent broker makes it false.
"""

import json
import time
from pathlib import Path
from typing import Any

from earmark.errors import EarmarkError
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.programs import run, say

Status = dict[str, Any]

_DEAF = ("opening", "absent", "stalled")


def ask(layout: Layout, command: str) -> Status:
    reply = run(layout.current / "bin/earmark", command, "--json", "--config", layout.config)
    try:
        return json.loads(reply)
    except ValueError:
        raise EarmarkError(f"`earmark {command}` printed something other than JSON") from None


def status_if_running(layout: Layout) -> Status | None:
    try:
        return ask(layout, "status")
    except EarmarkError:
        return None


def watch(layout: Layout, pair: Pair, *, before: Status | None, settle_s: float) -> None:
    """Raise unless one process runs `pair` throughout, and hears if the one `before` it did."""
    first = ask(layout, "status")
    say(f"Watching the daemon for {settle_s:g} s")
    time.sleep(settle_s)
    last = ask(layout, "status")
    database = last["database"]
    if last["pid"] != first["pid"]:
        raise EarmarkError("the daemon died, and was restarted")
    if last["version"] != pair.version:
        raise EarmarkError(f"the daemon that answers is version {last['version']}")
    if Path(database["folder"]).resolve() != layout.database(pair).resolve():
        say(f"Note: {layout.config} makes the daemon use {database['folder']} instead")
    elif database["id"] != pair.database_id or database["damaged"]:
        raise EarmarkError("the daemon is not using the whole of its database")
    if before and before["input"]["state"] not in _DEAF and last["input"]["state"] in _DEAF:
        raise EarmarkError("the daemon has lost the microphone")
