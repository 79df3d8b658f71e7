"""One opening of a microphone, which lasts until it is closed or lost."""

import json
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import NamedTuple, Self

import numpy as np

from earmark.audio.conditioner import Conditioner
from earmark.audio.microphone.capture import PACKET
from earmark.audio.microphone.child import Child
from earmark.audio.microphone.settings import MicrophoneSettings
from earmark.errors import EarmarkError
from earmark.units import Floats, Samples

LONGEST_STALL_S = 3.0


class StalledError(EarmarkError):
    """The microphone is open, but delivers nothing."""


class Heard(NamedTuple):
    samples: Samples
    frames: Floats  # as the device gave them, shaped (count, channels): clipping shows only here
    missed_s: float  # dropped just before these, because the reader had fallen behind


class Recording:
    """Opens in the background. `name`, `rate_hz` and `channels` are set once it has."""

    def __init__(self, settings: MicrophoneSettings) -> None:
        self.name: str | None = None
        self.rate_hz = self.channels = 0
        self._child = Child(json.dumps(asdict(settings)))
        self._conditioner: Conditioner | None = None
        self._next_frame = 0
        self._waited_s = 0.0

    def read(self, timeout_s: float) -> Heard | None:
        """The next tenth of a second, or None if it has not come yet."""
        if not self._conditioner:
            if greeting := self._child.greeting(timeout_s):
                self.rate_hz, self.channels = greeting["rate"], greeting["channels"]
                self._conditioner = Conditioner(rate_hz=self.rate_hz, channels=self.channels)
                self.name = greeting["name"]
            return None
        deadline = time.monotonic() + timeout_s
        while not (packet := self._take_packet()):
            if not self._child.receive(max(0, deadline - time.monotonic())):
                # PortAudio stops calling back, without an error, when a microphone is unplugged.
                self._waited_s += timeout_s
                if self._waited_s >= LONGEST_STALL_S:
                    raise StalledError(f'"{self.name}" stopped delivering audio. Is it unplugged?')
                return None
        first_frame, frames = packet
        missed_s = (first_frame - self._next_frame) / self.rate_hz
        self._next_frame, self._waited_s = first_frame + len(frames), 0.0
        return Heard(self._conditioner.push(frames), frames, missed_s)

    def close(self) -> None:
        self._child.close()

    def __iter__(self) -> Iterator[Heard]:
        while True:
            if heard := self.read(1.0):
                yield heard

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _take_packet(self) -> tuple[int, Floats] | None:
        received = self._child.received
        if len(received) < PACKET.size:
            return None
        first_frame, length = PACKET.unpack_from(received)
        if len(received) < (end := PACKET.size + length):
            return None
        frames = np.frombuffer(received[PACKET.size : end], np.float32)
        del received[:end]
        return first_frame, frames.reshape(-1, self.channels)
