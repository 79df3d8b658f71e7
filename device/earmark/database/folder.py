"""Follows an open database's folder when it is renamed to make room for another."""

import os
import sys
from contextlib import suppress
from pathlib import Path


class Folder:
    def __init__(self, path: Path) -> None:
        self._opened_at = os.fspath(path)
        self._descriptor: int | None = None
        if sys.platform == "linux":
            with suppress(OSError):
                self._descriptor = os.open(path, os.O_PATH)

    def locate(self) -> str:
        """Where it is now, on Linux. Elsewhere, or once it is deleted, where it was opened."""
        with suppress(OSError):
            if self._descriptor is not None and os.fstat(self._descriptor).st_nlink:
                return os.readlink(f"/proc/self/fd/{self._descriptor}")  # noqa: PTH115
        return self._opened_at

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
