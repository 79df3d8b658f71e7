"""Our own recogniser, on what a microphone at hand records."""

from typing import Protocol

import numpy as np

from earmark.events import Started, Track
from earmark.plays.listener import Listener
from earmark.search.calibration import Sensitivity
from earmark.search.library import Library
from earmark.units import RATE_HZ, Samples
from earmark_tools.field_test import measure
from earmark_tools.field_test.results import Room
from earmark_tools.field_test.rigs.rig import Rig, Take

_CHUNK = RATE_HZ // 10


class Air(Protocol):
    """Everything from the loudspeaker's input to the microphone's output."""

    @property
    def description(self) -> str: ...

    @property
    def rate_hz(self) -> int: ...

    def record(self, sound: Samples) -> Samples:
        """Play a sound at `rate_hz`, and return what was heard meanwhile at RATE_HZ."""


class LocalRig(Rig):
    """Times are stream times, so they do not depend on this computer's speed."""

    def __init__(self, air: Air, library: Library, sensitivity: Sensitivity) -> None:
        self._air = air
        self._library = library
        self._sensitivity = sensitivity

    @property
    def description(self) -> str:
        return self._air.description

    @property
    def rate_hz(self) -> int:
        return self._air.rate_hz

    @property
    def device_database(self) -> None:
        return None

    def measure_room(self, volume_db: float) -> Room:
        return measure.room(self._air.record(measure.probe(volume_db, self.rate_hz)))

    def play(self, sound: Samples, track: Track | None) -> Take:
        recording = self._air.record(sound)
        listener = Listener(self._library, sensitivity=self._sensitivity)
        chunks = np.split(recording, range(_CHUNK, len(recording), _CHUNK))
        events = [event for chunk in chunks for event in listener.push(chunk)]
        announced = [(e.stream_time, e.track) for e in events if isinstance(e, Started)]
        return Take(announced, measure.readings(recording))
