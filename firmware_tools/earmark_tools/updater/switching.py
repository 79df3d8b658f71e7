"""Switches to another pair, so that whenever it is cut short the old or the new one runs.

1. fallback -> old       from here on, the recovery unit undoes the switch: when we die, or at boot
2. current -> new
3. the services restart, and are watched
4. fallback is renamed to previous, which confirms the switch
"""

import json
import time
from pathlib import Path
from typing import Any, NamedTuple

from earmark.errors import EarmarkError
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.programs import run, say
from earmark_tools.updater.system import DAEMON, PAGE, RECOVERY, System

_NO_MICROPHONE = ("opening", "absent", "stalled")


class Working(NamedTuple):
    """What worked before a switch, and so must work after it.

    The daemon's own "ok" is too strict for this: a quiet room or an absent broker makes it false.
    """

    microphone: bool = False
    page: bool = False


class Switch:
    """Use it only while holding the layout's lock."""

    def __init__(self, layout: Layout, system: System, *, settle_s: float) -> None:
        self._layout = layout
        self._system = system
        self._settle_s = settle_s

    def replace(self, old: Pair, new: Pair) -> None:
        layout = self._layout
        status = self._status_if_running()
        before = Working(_has_microphone(status), self._system.is_active(PAGE))
        can_reload = all((status, new.release == old.release, old.database_id, new.database_id))
        self._system.prepare_recovery(old)
        try:
            layout.point(layout.fallback, old)
            self._system.restart(RECOVERY)
            say(f"Switching to {new}")
            layout.point(layout.current, new)
            self.start(new, before, reload=can_reload)
        except BaseException as error:
            self.undo()
            if isinstance(error, Exception):
                raise EarmarkError(f"rolled back to {old}, because:\n{error}") from None
            raise
        layout.fallback.replace(layout.previous)
        layout.flush()
        self._system.add_or_remove_page(new)

    def start(self, pair: Pair, before: Working | None = None, *, reload: bool = False) -> None:
        """Bring the services up on `pair`, which is current, or raise. A reload drops no audio."""
        self._system.install_files(pair)
        if not self._system.is_booted:
            say("systemd is not running here, so the daemon was neither started nor checked")
            return
        if reload:
            self._ask("reload")
        else:
            self._restart_daemon()
        self._system.restart_page()
        self._watch(pair, before or Working())

    def undo(self) -> Pair | None:
        """If a switch was begun and never confirmed, go back, and return the pair now current."""
        layout = self._layout
        if not (old := layout.pair_at(layout.fallback)):
            return None
        say(f"Going back to {old}")
        layout.point(layout.current, old)
        self._system.install_files(old)
        try:
            self._restart_daemon()
        except EarmarkError as error:  # systemd keeps trying, and there is nothing older to trust
            say(f"Warning: {error}")
        self._system.restart_page()
        layout.flush()
        layout.fallback.unlink()
        layout.flush()
        return old

    def is_down(self) -> bool:
        return self._system.is_booted and not self._status_if_running()

    def _watch(self, pair: Pair, before: Working) -> None:
        """Raise unless one process runs `pair` throughout, and what worked `before` still does."""
        first = self._ask("status")
        say(f"Watching the daemon for {self._settle_s:g} s")
        time.sleep(self._settle_s)
        last = self._ask("status")
        if last["pid"] != first["pid"]:
            raise EarmarkError("the daemon died, and was restarted")
        if last["version"] != pair.version:
            raise EarmarkError(f"the daemon that answers is version {last['version']}")
        if pair.database_id:
            self._check_database(pair, last["database"])
        if before.microphone and not _has_microphone(last):
            raise EarmarkError("the daemon has lost the microphone")
        if before.page and self._system.has_page(pair) and not self._system.is_active(PAGE):
            raise EarmarkError("the page no longer runs")

    def _check_database(self, pair: Pair, in_use: dict[str, Any]) -> None:
        if Path(in_use["folder"]).resolve() != self._layout.database(pair).resolve():
            say(f"Note: {self._layout.config} makes the daemon use {in_use['folder']} instead")
        elif in_use["id"] != pair.database_id or in_use["damaged"]:
            raise EarmarkError("the daemon is not using the whole of its database")

    def _restart_daemon(self) -> None:
        try:
            self._system.restart(DAEMON)
        except EarmarkError as error:
            cause = self._system.last_log_lines().strip() or error
            raise EarmarkError(f"the daemon did not start: {cause}") from None

    def _status_if_running(self) -> dict[str, Any] | None:
        try:
            return self._ask("status") if self._system.is_booted else None
        except EarmarkError:
            return None

    def _ask(self, command: str) -> dict[str, Any]:
        layout = self._layout
        reply = run(layout.current / "bin/earmark", command, "--json", "--config", layout.config)
        try:
            return json.loads(reply)
        except ValueError:
            raise EarmarkError(f"`earmark {command}` printed something other than JSON") from None


def _has_microphone(status: dict[str, Any] | None) -> bool:
    return status is not None and status["input"]["state"] not in _NO_MICROPHONE
