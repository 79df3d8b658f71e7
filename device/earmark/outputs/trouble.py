"""One thing that can go wrong, and come right again."""

import logging

from earmark.text import printable

_log = logging.getLogger(__name__)


class Trouble:
    """Logs only changes, so that a week's outage costs two lines."""

    def __init__(self, recovery: str) -> None:
        self.problem: str | None = None
        self._recovery = recovery

    def report(self, cause: object) -> None:
        problem = printable(str(cause))
        if problem != self.problem:
            _log.warning("%s", problem)
        self.problem = problem

    def clear(self) -> None:
        if self.problem:
            _log.info("%s", self._recovery)
        self.problem = None
