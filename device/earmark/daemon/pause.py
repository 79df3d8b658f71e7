"""The pause switch. A power cut must not turn a microphone back on, so it is kept on disk."""

import logging
import os
from pathlib import Path

from earmark.daemon.loop import ListeningLoop, TaskQueue

log = logging.getLogger(__name__)


class PauseSwitch:
    def __init__(self, loop: ListeningLoop, tasks: TaskQueue, state_folder: Path | None) -> None:
        self._loop = loop
        self._tasks = tasks
        self._marker = state_folder / "paused" if state_folder else None
        if self._marker and os.access(self._marker, os.F_OK):
            log.warning("paused, as it was when it last ran. `earmark resume` ends that.")
            loop.set_paused(True)

    def set(self, paused: bool) -> None:
        """Return once it has taken effect."""
        self._tasks.call(lambda: self._apply(paused))

    def set_soon(self, paused: bool) -> None:
        self._tasks.post(lambda: self._apply(paused))

    def _apply(self, paused: bool) -> None:
        if paused == self._loop.paused:
            return
        self._loop.set_paused(paused)
        log.info("paused" if paused else "resumed")
        try:
            if self._marker and paused:
                self._marker.parent.mkdir(parents=True, exist_ok=True)
                self._marker.touch()
            elif self._marker:
                self._marker.unlink(missing_ok=True)
        except OSError as error:
            log.warning("a restart will undo that, because %s: %s", self._marker, error.strerror)
