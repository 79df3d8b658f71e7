"""What a device says of itself on its retained status topic."""

from dataclasses import asdict, dataclass
from typing import Any

from earmark import __version__


@dataclass(frozen=True, kw_only=True)
class DeviceStatus:
    """Only what changes seldom: every change is published."""

    database: str  # its id
    tracks: int
    paused: bool = False
    microphone: str = "ok"  # or one word for what is wrong
    problems: tuple[str, ...] = ()  # a sentence each

    def to_json(self) -> dict[str, Any]:
        return {"version": __version__, "ok": not self.problems, **asdict(self)}
