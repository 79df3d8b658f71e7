"""Turns signals into flags, which the listening loop reads between portions of audio."""

import os
import signal
import threading
from typing import Any, Self


class Signals:
    """SIGTERM and SIGINT ask to stop, and SIGHUP to reload. A second SIGINT does not wait.

    A SIGHUP that comes of a closed terminal stops too, or the microphone would stay open unseen.
    """

    def __init__(self) -> None:
        self.stop = False
        self.interrupted = False
        self.reload = False
        self._previous: dict[int, Any] = {}
        self._terminals = list(filter(os.isatty, range(3)))

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for name in ("SIGTERM", "SIGINT", "SIGHUP"):
                if number := getattr(signal, name, None):  # Windows has no SIGHUP
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT:
            if self.interrupted:
                raise KeyboardInterrupt
            self.stop = self.interrupted = True
        elif number == signal.SIGTERM or not all(map(os.isatty, self._terminals)):
            self.stop = True
        else:
            self.reload = True
