"""Switches to another pair, so that whenever it is cut short the old or the new one runs.

1. fallback -> old       from here on, the guard undoes the switch: when we die, or at boot
2. current -> new
3. the daemon restarts, and is watched
4. fallback is renamed to previous, which confirms the switch
"""

from earmark.errors import EarmarkError
from earmark_tools.updater import health
from earmark_tools.updater.layout import Layout, Pair
from earmark_tools.updater.programs import say
from earmark_tools.updater.system import DAEMON, GUARD, System


class Switch:
    """Use it only while holding the layout's lock."""

    def __init__(self, layout: Layout, system: System, *, settle_s: float) -> None:
        self._layout = layout
        self._system = system
        self._settle_s = settle_s

    def replace(self, old: Pair, new: Pair) -> None:
        layout = self._layout
        before = health.status_if_running(layout) if self._system.is_booted else None
        self._system.prepare_guard(old)
        try:
            layout.point(layout.fallback, old)
            self._system.restart(GUARD)
            say(f"Switching to {new}")
            layout.point(layout.current, new)
            self.start(new, before=before, reload=bool(before) and new.release == old.release)
        except BaseException as error:
            self.undo()
            if isinstance(error, Exception):
                raise EarmarkError(f"rolled back to {old}, because:\n{error}") from None
            raise
        layout.fallback.replace(layout.previous)
        layout.flush()

    def start(
        self, pair: Pair, *, before: health.Status | None = None, reload: bool = False
    ) -> None:
        """Bring the daemon up on `pair`, which is current, or raise. A reload drops no audio."""
        self._system.adopt(pair)
        if not self._system.is_booted:
            say("systemd is not running here, so the daemon was neither started nor checked")
            return
        if reload:
            health.ask(self._layout, "reload")
        else:
            self._restart()
        health.watch(self._layout, pair, before=before, settle_s=self._settle_s)

    def undo(self) -> Pair | None:
        """If a switch was begun and never confirmed, go back, and return the pair now current."""
        layout = self._layout
        if not (old := layout.pair_at(layout.fallback)):
            return None
        say(f"Going back to {old}")
        layout.point(layout.current, old)
        self._system.adopt(old)
        try:
            self._restart()
        except EarmarkError as error:  # systemd keeps trying, and there is nothing older to trust
            say(f"Warning: {error}")
        layout.flush()
        layout.fallback.unlink()
        layout.flush()
        return old

    def _restart(self) -> None:
        try:
            self._system.restart(DAEMON)
        except EarmarkError as error:
            cause = self._system.last_log_lines().strip() or error
            raise EarmarkError(f"the daemon did not start: {cause}") from None
