"""What a check found."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    result: Literal["ok", "warning", "failed", "skipped"]
    detail: str  # anything but "ok" says how to mend it
