"""Tells systemd that the daemon is ready, alive or stopping. Outside systemd it does nothing."""

import contextlib
import math
import os
import socket
import time

from earmark.text import printable


class Notifier:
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
