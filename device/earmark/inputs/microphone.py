"""A microphone that is reopened whenever it is lost, and released while listening is paused.

PortAudio runs in the child process of capture.py, with a deadline on every call.
"""

import contextlib
import importlib.util
import json
import logging
import os
import select
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple, Self

import numpy as np

from earmark.audio.conditioner import Conditioner
from earmark.config.settings import MicrophoneSettings
from earmark.errors import EarmarkError, install_hint
from earmark.inputs.capture import PACKET, Device
from earmark.inputs.input import Chunk, InputHealth, State, judge
from earmark.inputs.level_meter import LevelMeter
from earmark.retry import Backoff
from earmark.units import Floats, Samples

LONGEST_OPENING_S = 20.0
LONGEST_STALL_S = 3.0
_READ_BYTES = 1 << 16
_FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 8.0
_STEADY_FOR_S = 10.0  # a device that fails sooner than this after opening has not recovered
_BEHIND_FOR_S = 60.0
_BEHIND = "Audio is being dropped, because processing cannot keep up. Run `earmark doctor`."

log = logging.getLogger(__name__)


class CaptureProcess:
    """The parent's end of capture.py."""

    def __init__(self, *arguments: str) -> None:
        require_pyaudio()
        self.received = bytearray()
        self._deadline = time.monotonic() + LONGEST_OPENING_S
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "earmark.inputs.capture", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # ALSA and JACK complain of every device that they probe
            start_new_session=True,  # Ctrl-C is for the parent, which has a play to end first
        )

    def receive(self, timeout_s: float) -> bool:
        """Add whatever arrives in time to `received`, and say whether anything did."""
        assert self._process.stdout
        if not select.select([self._process.stdout], [], [], timeout_s)[0]:
            return False
        if not (data := os.read(self._process.stdout.fileno(), _READ_BYTES)):
            raise EarmarkError("the sound system failed, as it may when a device is unplugged.")
        self.received += data
        return True

    def greeting(self, timeout_s: float) -> dict[str, Any] | None:
        """The child's first line, or None if it is yet to come."""
        if not self.receive(timeout_s) and time.monotonic() > self._deadline:
            raise EarmarkError(f"the sound system did not answer in {LONGEST_OPENING_S:.0f} s.")
        while (end := self.received.find(b"\n")) >= 0:
            line = self.received[:end]
            del self.received[: end + 1]
            if line.startswith(b"{"):  # some ALSA plug-ins chatter on stdout
                greeting = json.loads(line)
                if "error" in greeting:
                    raise EarmarkError(greeting["error"])
                return greeting
        return None

    def close(self) -> None:
        self._process.kill()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe:
                pipe.close()
        with contextlib.suppress(subprocess.TimeoutExpired):  # a driver can delay even a kill
            self._process.wait(timeout=1)


def list_inputs() -> list[Device]:
    with contextlib.closing(CaptureProcess()) as child:
        while not (greeting := child.greeting(1.0)):
            pass
    return [Device(*fields) for fields in greeting["inputs"]]


def require_pyaudio() -> None:
    if not importlib.util.find_spec("pyaudio"):
        raise EarmarkError(
            "a microphone needs PyAudio. Run `sudo apt install portaudio19-dev python3-dev gcc`. "
            + install_hint("microphone")
        )


class StalledError(EarmarkError):
    """The microphone is open, but delivers nothing."""


class Captured(NamedTuple):
    samples: Samples
    frames: Floats  # as the device gave them, shaped (count, channels): clipping shows only here
    missed_s: float  # dropped just before these, because the reader had fallen behind


class Recording:
    """Opens in the background. `name`, `rate_hz` and `channels` are set once it has."""

    def __init__(self, settings: MicrophoneSettings) -> None:
        self.name: str | None = None
        self.rate_hz = self.channels = 0
        self._child = CaptureProcess(json.dumps(asdict(settings)))
        self._conditioner: Conditioner | None = None
        self._next_frame = 0
        self._waited_s = 0.0

    def read(self, timeout_s: float) -> Captured | None:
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
        return Captured(self._conditioner.push(frames), frames, missed_s)

    def close(self) -> None:
        self._child.close()

    def __iter__(self) -> Iterator[Captured]:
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


class MicrophoneInput:
    """One `Recording` after another, for as long as the daemon listens."""

    def __init__(self, settings: MicrophoneSettings) -> None:
        require_pyaudio()
        self._settings = settings
        self._name = settings.device
        self._recording: Recording | None = None
        self._meter = LevelMeter()
        self._paused = False
        self._fault: tuple[State, str] | None = None
        self._retry = Backoff(first_s=_FIRST_RETRY_S, longest_s=_LONGEST_RETRY_S)
        self._dropped_s = 0.0
        self._reopened = 0
        self._behind_until = self._opened_at = time.monotonic()
        self._heard_until = self._opened_at  # stream time has been moved on up to this moment
        self._is_open = False

    def read(self, timeout_s: float) -> Chunk:
        try:
            if not (self._recording or self._paused) and self._retry.is_due():
                self._opened_at = time.monotonic()
                self._recording = Recording(self._settings)
            if not self._recording:
                time.sleep(timeout_s)
            elif heard := self._recording.read(timeout_s):
                if not self._is_open:
                    self._note_opened(self._recording)
                if heard.missed_s:
                    self._note_dropped(heard.missed_s)
                self._heard_until = time.monotonic()
                self._meter.push(heard.samples, heard.frames)
                return Chunk(heard.samples, heard.missed_s)
        except (EarmarkError, OSError) as error:
            self._note_lost(error)
        if self._is_open:
            return Chunk()
        # Stream time goes on, so that a play which was cut off comes to its end.
        since, self._heard_until = self._heard_until, time.monotonic()
        return Chunk(missed_s=self._heard_until - since)

    def set_paused(self, paused: bool) -> None:
        self._paused, self._fault = paused, None
        self._retry.reset()
        self.close()

    def health(self) -> InputHealth:
        level = self._meter.level
        state, problem = ("paused", None) if self._paused else self._fault or judge(level)
        if not problem and time.monotonic() < self._behind_until:
            problem = _BEHIND
        return InputHealth(
            kind="microphone",
            name=self._name,
            state=state,
            problem=problem,
            level=level,
            dropped_s=self._dropped_s,
            reopened=self._reopened,
        )

    def close(self) -> None:
        if self._recording:
            self._recording.close()
        self._recording, self._meter, self._is_open = None, LevelMeter(), False

    def _note_opened(self, recording: Recording) -> None:
        log.info('recording from "%s" at %d Hz', recording.name, recording.rate_hz)
        self._reopened += self._fault is not None
        self._name, self._fault, self._is_open = recording.name, None, True

    def _note_dropped(self, seconds: float) -> None:
        if time.monotonic() >= self._behind_until:
            log.warning(_BEHIND)
        self._dropped_s += seconds
        self._behind_until = time.monotonic() + _BEHIND_FOR_S

    def _note_lost(self, error: Exception) -> None:
        state: State = "stalled" if isinstance(error, StalledError) else "absent"
        fault = (state, f"The microphone is {state}: {error}")
        if fault != self._fault:
            log.warning("%s It will be tried again.", fault[1])
        self._fault = fault
        if self._is_open and time.monotonic() - self._opened_at > _STEADY_FOR_S:
            self._retry.reset()
        self.close()
        self._retry.fail()
