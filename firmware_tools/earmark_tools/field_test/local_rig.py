"""Our own recogniser, on what this computer's microphone or a simulated room records."""

from typing import Protocol

import numpy as np
from scipy import signal

from earmark.events import Started, Track
from earmark.inputs.microphone import Recording
from earmark.plays.listener import Listener
from earmark.search.calibration import Sensitivity
from earmark.search.library import Library
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.shaping import db_to_gain, unit
from earmark_tools.field_test import measure
from earmark_tools.field_test.loudspeaker import Loudspeaker
from earmark_tools.field_test.results import Room
from earmark_tools.field_test.trials import Rig, Take

_CHUNK = RATE_HZ // 10

_PATH_GAIN_DB = -6  # music at a volume of 0 dB arrives at about -26 dB
_NOISE_DB = -44

_CAUGHT_UP_S = 0.05  # half the time between a microphone's packets


class SignalPath(Protocol):
    """Everything from the loudspeaker's input to the microphone's output."""

    @property
    def description(self) -> str: ...

    @property
    def rate_hz(self) -> int: ...

    def record(self, sound: Samples) -> Samples:
        """Play a sound at `rate_hz`, and return what was heard meanwhile at RATE_HZ."""


class LocalRig(Rig):
    """Times are stream times, so they do not depend on this computer's speed."""

    def __init__(self, path: SignalPath, library: Library, sensitivity: Sensitivity) -> None:
        self._path = path
        self._library = library
        self._sensitivity = sensitivity

    @property
    def description(self) -> str:
        return self._path.description

    @property
    def rate_hz(self) -> int:
        return self._path.rate_hz

    @property
    def device_database(self) -> None:
        return None

    def measure_room(self, volume_db: float) -> Room:
        return measure.room(self._path.record(measure.probe(volume_db, self.rate_hz)))

    def play(self, sound: Samples, track: Track | None) -> Take:
        recording = self._path.record(sound)
        listener = Listener(self._library, sensitivity=self._sensitivity)
        chunks = np.split(recording, range(_CHUNK, len(recording), _CHUNK))
        events = [event for chunk in chunks for event in listener.push(chunk)]
        announced = [(e.stream_time, e.track) for e in events if isinstance(e, Started)]
        return Take(announced, measure.readings(recording))


class SimulatedPath:
    """One room and one level of noise for the whole test, as in life."""

    description = "a simulated room"
    rate_hz = RATE_HZ

    def __init__(self, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._acoustics = Acoustics(seed=seed, variety=8)
        response = self._acoustics.response(self._rng)
        self._response = response / np.linalg.norm(response) * db_to_gain(_PATH_GAIN_DB)

    def record(self, sound: Samples) -> Samples:
        music = signal.oaconvolve(sound, self._response)[: len(sound)]
        crowd = self._acoustics.background("crowd", len(sound), self._rng)
        clatter = self._acoustics.background("noise", len(sound), self._rng)
        noise = unit(np.add(crowd, clatter / 2))
        return (music + db_to_gain(_NOISE_DB) * noise).astype(np.float32)


class RealPath:
    def __init__(self, loudspeaker: Loudspeaker, microphone: Recording) -> None:
        self._loudspeaker = loudspeaker
        self._microphone = microphone
        next(iter(microphone))  # it has opened, and works
        self.description = f'the microphone "{microphone.name}"'
        self.rate_hz = loudspeaker.rate_hz

    def record(self, sound: Samples) -> Samples:
        while self._microphone.read(_CAUGHT_UP_S):
            pass  # what it heard since the last sound
        delay = round(self._loudspeaker.start(sound) * RATE_HZ)
        missing, chunks = delay + len(sound) * RATE_HZ // self.rate_hz, []
        for heard in self._microphone:
            self._loudspeaker.check()
            chunks += [np.zeros(round(heard.missed_s * RATE_HZ), np.float32), heard.samples]
            missing -= len(chunks[-2]) + len(chunks[-1])
            if missing <= 0:
                break
        return np.concatenate(chunks)[delay:]
