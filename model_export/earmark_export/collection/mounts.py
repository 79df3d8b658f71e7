"""Where drives are mounted."""

import os
import re
from contextlib import suppress
from pathlib import Path

MOUNT_TABLE = Path("/proc/self/mounts")


class Mounts:
    """Linux's table is read too, since `ismount` misses a folder bound from the same drive."""

    def __init__(self) -> None:
        self._listed: set[Path] = set()
        with suppress(OSError):
            lines = MOUNT_TABLE.read_bytes().rstrip(b"\n").split(b"\n")
            self._listed = {_unescape(field) for line in lines for field in line.split(b" ")[1:2]}

    def __contains__(self, path: Path) -> bool:
        return path in self._listed or os.path.ismount(path)

    def holding(self, real: Path) -> Path:
        return next((path for path in (real, *real.parents) if path in self), real)


def _unescape(field: bytes) -> Path:
    return Path(os.fsdecode(re.sub(rb"\\([0-3][0-7]{2})", lambda m: bytes([int(m[1], 8)]), field)))
