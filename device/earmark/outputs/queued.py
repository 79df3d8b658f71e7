"""What the outputs that talk to a server share: a backlog, a thread, and a way to stop."""

import logging
import threading
import time
from abc import abstractmethod
from typing import Any

from earmark.outputs.backlog import Backlog
from earmark.outputs.output import FaultState, Output

_log = logging.getLogger(__name__)
_PATIENCE_S = 3  # at closing, for a server that takes nothing
_LONGEST_LIMIT_S = 60  # at closing, for one that has said when it will take more


class QueuedOutput(Output):
    """Carries a backlog to `peer`. A subclass starts `_thread` once it is ready."""

    def __init__(self, peer: str, backlog: Backlog) -> None:
        self._peer = peer
        self._backlog = backlog
        self._fault = FaultState(f"{peer} answers again.")
        self._limited_until = 0.0  # on the monotonic clock
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name=type(self).__name__, daemon=True)

    def health(self) -> dict[str, Any]:
        problem = " ".join(filter(None, [self._fault.problem, self._backlog.fault.problem]))
        return {
            "ok": not problem,
            "problem": problem or None,
            "backlog": len(self._backlog),
            "dropped": self._backlog.dropped,
        }

    def close(self) -> None:
        self._closing.set()
        self._wake()
        deadline = time.monotonic() + _LONGEST_LIMIT_S
        while self._thread.is_alive():
            unsaved, began = self._backlog.unsaved, time.monotonic()
            self._thread.join(_PATIENCE_S)
            self._backlog.save()
            # Only messages that would be lost, and that are on their way, are worth waiting for.
            on_their_way = self._backlog.unsaved < unsaved or began < self._limited_until < deadline
            if not (self._backlog.unsaved and on_their_way):
                break
        self._backlog.save()
        if lost := self._backlog.unsaved:
            limited = time.monotonic() < self._limited_until
            cause = "Its rate limit lasts too long." if limited else self._fault.problem or ""
            _log.warning("%s never received %d of the messages for it. %s", self._peer, lost, cause)

    def _work(self) -> None:
        try:
            self._run()
        except Exception:
            # The backlog still fills, so nothing is lost; but someone has to be told.
            self._fault.report(f"{self._peer} gets nothing until a restart. See the log.")
            _log.exception("This is a fault in Earmark.")

    @abstractmethod
    def _run(self) -> None:
        """Deliver until `_closing` is set, and then for as long as the peer takes messages."""

    @abstractmethod
    def _wake(self) -> None:
        """Make `_run` look for work."""
