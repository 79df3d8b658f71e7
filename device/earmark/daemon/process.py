"""The daemon's dealings with the system: glibc's allocator, systemd and signals."""

import contextlib
import ctypes
import gc
import math
import os
import signal
import socket
import sys
import threading
import time
from typing import Any, Self

from earmark.text import printable

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGE_BYTES = 512 << 10
_SPARE_BYTES = 1 << 20  # with less, the heap shrinks and grows at every block, which costs CPU


def keep_heap_small() -> None:
    """Call this before any thread starts."""
    _call_glibc("mallopt", _M_ARENA_MAX, 1)  # or each thread hoards what it has freed
    # Left alone, this rises to the largest block yet freed, which is the model file.
    _call_glibc("mallopt", _M_MMAP_THRESHOLD, _LARGE_BYTES)
    _call_glibc("mallopt", _M_TRIM_THRESHOLD, _SPARE_BYTES)


def trim_heap() -> None:
    """Return freed memory to the system, after something that needed much of it."""
    gc.collect()
    _call_glibc("malloc_trim", 0)


def _call_glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)


class Notifier:
    """Tells systemd that the daemon is ready, alive or stopping, if systemd started it."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        timeout_us = os.environ.get("WATCHDOG_USEC", "")
        is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._period_s = int(timeout_us) / 4e6 if is_ours and timeout_us.isdecimal() else None
        self._last_fed = -math.inf
        self._summary = ""

    def ready(self) -> None:
        self._send("READY=1")

    def feed_watchdog(self) -> None:
        if self._period_s and time.monotonic() - self._last_fed >= self._period_s:
            self._last_fed = time.monotonic()
            self._send("WATCHDOG=1")

    def show(self, summary: str) -> None:
        """Set the line that `systemctl status` shows."""
        if summary != self._summary:
            self._summary = summary
            self._send(f"STATUS={printable(summary[:500])}")  # a newline would begin a new order

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, message: str) -> None:
        if self._address:
            with (
                contextlib.suppress(OSError),
                socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as connection,
            ):
                connection.settimeout(1.0 if message == "READY=1" else 0)
                connection.sendto(message.encode(), self._address)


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
