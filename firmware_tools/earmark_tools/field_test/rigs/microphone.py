"""A real loudspeaker, and this computer's own microphone."""

import numpy as np

from earmark.inputs.microphone import Recording
from earmark.units import RATE_HZ, Samples
from earmark_tools.field_test.rigs.loudspeaker import Loudspeaker

_CAUGHT_UP_S = 0.05  # half the time between a microphone's packets


class RealAir:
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
