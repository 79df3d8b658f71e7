"""What a field test asks of a loudspeaker, a room and a recogniser together."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from earmark.events import Track
from earmark.units import Samples
from earmark_tools.field_test.results import Room


class Reading(NamedTuple):
    """The input's mean power between two times."""

    start_s: float
    end_s: float
    power: float
    clipping: bool


@dataclass(frozen=True)
class Take:
    """Times count from the start of the sound."""

    announced: list[tuple[float, Track]]
    readings: list[Reading]


class Rig(Protocol):
    @property
    def description(self) -> str:
        """Who listens, such as "the device kitchen, over MQTT"."""

    @property
    def rate_hz(self) -> int:
        """The rate of the sounds that it plays."""

    @property
    def device_database(self) -> str | None:
        """The id of an installed device's database."""

    def measure_room(self, volume_db: float) -> Room | None:
        """None unless the microphone is local."""

    def play(self, sound: Samples, track: Track | None) -> Take:
        """Play a sound, which holds `track`, to its end."""
