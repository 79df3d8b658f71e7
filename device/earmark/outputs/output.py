"""What the daemon asks of an output, what it offers one, and what outputs share."""

import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from earmark.config.settings import Settings
from earmark.control.protocol import Message
from earmark.events import DeviceStatus, Event, InputLevel
from earmark.search.databases import Databases
from earmark.text import printable

_log = logging.getLogger(__name__)


def json_object(payload: bytes) -> dict[str, Any]:
    """What is not a JSON object counts as an empty one."""
    try:
        value = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


def field(record: dict[str, Any], key: str, kind: type) -> Any:
    """The value under `key`, or None if it is not of this kind."""
    return record[key] if isinstance(record.get(key), kind) else None


class FaultState:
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


class Daemon(NamedTuple):
    """What an output may use of the daemon, from any thread."""

    settings: Settings
    database: Callable[[], Databases]  # those in use now
    status: Callable[[], DeviceStatus]
    level: Callable[[], InputLevel | None]
    set_paused: Callable[[bool], None]


class Output(ABC):
    """An output is a module with a `start(daemon)` that returns one of these, and a line in
    daemon/wiring.py. It is on when the settings have a section of its name.
    """

    def handle(self, event: Event) -> None:  # noqa: B027
        """Take an event. This never waits for a disk or a network, and never raises."""

    @abstractmethod
    def health(self) -> dict[str, Any]:
        """JSON with at least `ok`, and `problem`: a sentence, or None. It holds no secret."""

    @abstractmethod
    def close(self) -> None:
        """Deliver or store what is left. A peer that does not answer costs a few seconds."""

    def report(self, status: DeviceStatus) -> None:  # noqa: B027
        """Take the device's status, which comes twice a second on the listening thread."""

    def commands(self) -> dict[str, Callable[[Message], Message]]:
        """The socket commands that it answers, each on its client's thread."""
        return {}
