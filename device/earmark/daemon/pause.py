"""The pause switch. A power cut must not turn a microphone back on, so it is kept on disk."""

import logging
import os
from pathlib import Path

from earmark import disk, paths
from earmark.daemon.loop import ListeningLoop
from earmark.daemon.tasks import TaskQueue
from earmark.errors import explain

_NOT_KEPT = "A restart will end this pause: only a microphone's is kept, in the state folder."

log = logging.getLogger(__name__)


class PauseSwitch:
    def __init__(self, loop: ListeningLoop, tasks: TaskQueue, state_folder: Path | None) -> None:
        self.problem: str | None = None  # why a restart would undo the latest change
        self._loop = loop
        self._tasks = tasks
        self._marker = paths.pause_marker(state_folder) if state_folder else None
        if self._marker and os.access(self._marker, os.F_OK):
            log.warning("paused, as it was when it last ran. `earmark resume` ends that.")
            loop.set_paused(True)

    def set(self, paused: bool) -> str | None:
        """Return once it has taken effect, with a warning if it will not outlast a restart."""
        return self._tasks.call(lambda: self._apply(paused))

    def set_soon(self, paused: bool) -> None:
        self._tasks.post(lambda: self._apply(paused))

    def _apply(self, paused: bool) -> str | None:
        if paused != self._loop.paused:
            self._loop.set_paused(paused)
            log.info("paused" if paused else "resumed")
        if not self._marker:
            return _NOT_KEPT if paused else None
        try:
            disk.set_marker(self._marker, present=paused)
            self.problem = None
        except OSError as error:
            outcome = "turn the microphone back on" if paused else "pause it again"
            self.problem = f"A restart may {outcome}: {explain(error)}"
            log.warning("%s", self.problem)
        return self.problem
