"""An audio output, kept open for the whole test so that it never clicks or falls asleep."""

import threading
import time
from typing import Any

import numpy as np

from earmark.errors import EarmarkError
from earmark.fingerprint.model import stderr_suppressed
from earmark.inputs.microphone import require_pyaudio
from earmark.units import Samples

_LONGEST_STALL_S = 5
_BUFFERS_PER_S = 10


class Loudspeaker:
    def __init__(self, name: str | None) -> None:
        require_pyaudio()
        import pyaudio

        self._lock = threading.Lock()
        self._waiting = np.zeros(0, np.float32)
        self._called_at = time.monotonic()
        with stderr_suppressed():  # ALSA and JACK complain of every device that they probe
            self._audio = pyaudio.PyAudio()
            try:
                device = _choose(self._audio, name)
                self.rate_hz = round(device["defaultSampleRate"])
                self._channels = min(2, device["maxOutputChannels"])
                self._stream = self._audio.open(
                    self.rate_hz,
                    self._channels,
                    pyaudio.paFloat32,
                    output=True,
                    output_device_index=device["index"],
                    frames_per_buffer=self.rate_hz // _BUFFERS_PER_S,
                    stream_callback=self._fill,
                )
            except OSError as error:
                raise EarmarkError(
                    f"cannot open the loudspeaker ({error.strerror or error}). "
                    "Choose one with --speaker, or use --simulate."
                ) from error
        self._called_at = time.monotonic()

    def start(self, sound: Samples) -> float:
        """Begin to play. Returns the seconds until the sound comes out, as PortAudio reckons."""
        with self._lock:
            self._waiting = sound
        return self._stream.get_output_latency() + 0.5 / _BUFFERS_PER_S

    def check(self) -> None:
        if time.monotonic() - self._called_at > _LONGEST_STALL_S:
            raise EarmarkError("the loudspeaker stopped taking audio. Is it unplugged?")

    def close(self) -> None:
        with self._lock:
            self._waiting = self._waiting[:0]
        # PortAudio can hang when it closes a device that has gone.
        closer = threading.Thread(target=self._audio.terminate, daemon=True)
        closer.start()
        closer.join(_LONGEST_STALL_S)

    def _fill(self, _input: None, count: int, *_: object) -> tuple[bytes, int]:
        with self._lock:
            part, self._waiting = self._waiting[:count], self._waiting[count:]
        self._called_at = time.monotonic()
        return np.pad(part, (0, count - len(part))).repeat(self._channels).tobytes(), 0  # go on


def _choose(audio: Any, wanted: str | None) -> Any:
    if not wanted:
        return audio.get_default_output_device_info()
    devices = map(audio.get_device_info_by_index, range(audio.get_device_count()))
    outputs = {str(device["name"]): device for device in devices if device["maxOutputChannels"]}
    found = [name for name in outputs if wanted.casefold() == name.casefold()]
    found = found or [name for name in outputs if wanted.casefold() in name.casefold()]
    if len(found) != 1:
        choices = ", ".join(f'"{name}"' for name in found or outputs) or "none"
        raise EarmarkError(f'--speaker "{wanted}" must name one output. The choices: {choices}.')
    return outputs[found[0]]
