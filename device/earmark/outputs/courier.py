"""What the outputs that talk to a server share: a backlog, a thread, and a way to stop."""

import logging
import threading
from abc import ABC, abstractmethod
from typing import Any

from earmark.outputs.backlog import Backlog
from earmark.outputs.trouble import Trouble

_log = logging.getLogger(__name__)
_PATIENCE_S = 3  # at closing, for a server that takes nothing


class Courier(ABC):
    """Carries a backlog to `peer`. A subclass starts `_thread` once it is ready."""

    def __init__(self, peer: str, backlog: Backlog) -> None:
        self._peer = peer
        self._backlog = backlog
        self._trouble = Trouble(f"{peer} answers again.")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name=type(self).__name__, daemon=True)

    def health(self) -> dict[str, Any]:
        problem = self._trouble.problem or self._backlog.trouble.problem
        return {
            "ok": not problem,
            "problem": problem,
            "backlog": len(self._backlog),
            "dropped": self._backlog.dropped,
        }

    def close(self) -> None:
        self._closing.set()
        self._wake()
        while self._thread.is_alive():
            unsaved = self._backlog.unsaved
            self._thread.join(_PATIENCE_S)
            self._backlog.save()
            # Only messages that would be lost, and that are on their way, are worth waiting for.
            if not 0 < self._backlog.unsaved < unsaved:
                break
        self._backlog.save()
        if lost := self._backlog.unsaved:
            _log.warning("%s never received %d of the messages for it.", self._peer, lost)

    def _work(self) -> None:
        try:
            self._run()
        except Exception:
            # The backlog still fills, so nothing is lost; but someone has to be told.
            self._trouble.report(f"{self._peer} gets nothing until a restart. See the log.")
            _log.exception("This is a fault in Earmark.")

    @abstractmethod
    def _run(self) -> None:
        """Deliver until `_closing` is set, and then for as long as the peer takes messages."""

    @abstractmethod
    def _wake(self) -> None:
        """Make `_run` look for work."""
