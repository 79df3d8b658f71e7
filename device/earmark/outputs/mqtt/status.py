"""What a device says of itself over MQTT."""

from dataclasses import asdict, dataclass
from typing import Any

from earmark import __version__


@dataclass(frozen=True, kw_only=True)
class DeviceStatus:
    """Retained. It holds only what changes seldom, since every change is published."""

    database: str  # its id
    tracks: int
    paused: bool = False
    microphone: str = "ok"  # or one word for what is wrong
    problems: tuple[str, ...] = ()  # a sentence each

    def to_json(self) -> dict[str, Any]:
        return {"version": __version__, "ok": not self.problems, **asdict(self)}


@dataclass(frozen=True)
class InputLevel:
    """Published only when asked for, as a field test does."""

    level_db: float  # the RMS of about the last second, relative to full scale
    clipping: bool
