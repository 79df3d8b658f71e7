"""Starts, reads and ends the capture process, with a deadline on every call."""

import contextlib
import importlib.util
import json
import os
import select
import subprocess
import sys
import time
from typing import Any

from earmark.audio.microphone.inputs import Input
from earmark.errors import EarmarkError

LONGEST_OPENING_S = 20.0
_READ_BYTES = 1 << 16


class Child:
    def __init__(self, *arguments: str) -> None:
        require_pyaudio()
        self.received = bytearray()
        self._deadline = time.monotonic() + LONGEST_OPENING_S
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "earmark.audio.microphone.capture", *arguments],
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


def list_inputs() -> list[Input]:
    with contextlib.closing(Child()) as child:
        while not (greeting := child.greeting(1.0)):
            pass
    return [Input(*fields) for fields in greeting["inputs"]]


def require_pyaudio() -> None:
    if not importlib.util.find_spec("pyaudio"):
        raise EarmarkError(
            "a microphone needs PyAudio. Run `sudo apt install portaudio19-dev python3-dev gcc`, "
            "then `pip install 'earmark[microphone]'`."
        )
