"""A pipe's bytes, through a read that another thread can bring to an end."""

import io
import os
import select
import threading
from pathlib import Path
from typing import Any

_CHECK_EVERY_S = 0.2


class Tap(io.FileIO):
    """Once `shut` is set, the pipe seems to have ended. No `path` stands for standard input."""

    def __init__(self, path: Path | None, shut: threading.Event) -> None:
        super().__init__(path or 0, closefd=bool(path), opener=_open_without_waiting)
        self._shut = shut

    def read(self, size: Any = -1) -> bytes:
        while not self._shut.is_set():
            # Windows cannot select on a pipe, so there the read just blocks.
            is_ready = os.name != "posix" or select.select([self], [], [], _CHECK_EVERY_S)[0]
            if is_ready and (data := super().read(size)) is not None:
                return data
        return b""


def _open_without_waiting(path: str, flags: int) -> int:
    """A named pipe would not open until it had a writer."""
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))
