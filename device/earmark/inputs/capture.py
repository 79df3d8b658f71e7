"""The child process that holds PortAudio.

When a device goes away PortAudio may hang, spin or abort, and it sees a new device only after a
fresh start. A process can always be killed and started again; a thread cannot.

With no argument this prints the inputs as a JSON line. Given MicrophoneSettings as JSON, it prints
a line that describes the stream, and then packets of float32 frames. A failure is a line with
an "error". It ends when its standard input does, so it never outlives its parent.
"""

import json
import os
import re
import struct
import sys
import threading
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

from earmark.errors import EarmarkError

PACKET = struct.Struct("<QI")  # the frames captured before this packet, and the bytes in it
PACKETS_PER_S = 10
BACKLOG_S = 5
_COMMON_RATES_HZ = (48_000, 44_100, 16_000)
NO_INPUT = (
    "no audio input was found. Plug one in, see that no other program holds it (a running "
    "Earmark does), and that this user is in the audio group."
)
_CARD_NUMBER = re.compile(r"\s*\(hw:\d+,\d+\)")  # it changes when a card is plugged in again


class Device(NamedTuple):
    name: str  # without the card's number
    alsa: str  # such as "hw:1,0", or "" for an input that is not a card
    channels: int
    rate: int
    default: bool


def split_name(full_name: str) -> tuple[str, str]:
    """Part "USB Audio: - (hw:1,0)" into its lasting name and its place today."""
    card = _CARD_NUMBER.search(full_name)
    return _CARD_NUMBER.sub("", full_name).strip(), card[0].strip(" ()") if card else ""


def choose(inputs: Sequence[Device], wanted: str | None) -> Device:
    """The input with that name, or else the only one whose name contains it."""
    if not inputs:
        raise EarmarkError(NO_INPUT)
    if not wanted:
        return next((each for each in inputs if each.default), inputs[0])
    name, place = split_name(wanted.casefold())
    found = [each for each in inputs if name in (each.name.casefold(), each.alsa)]
    found = found or [each for each in inputs if name in each.name.casefold()]
    if not found:
        raise EarmarkError(
            f'no input is named "{wanted}": it is unplugged, or another program holds it. '
            f"There is {_quoted(inputs)}."
        )
    if len({each.name for each in found}) > 1:
        raise EarmarkError(f'"{wanted}" could be {_quoted(found)}. Give more of the name.')
    return next((each for each in found if each.alsa == place), found[0])  # twins differ in place


def _quoted(inputs: Sequence[Device]) -> str:
    return " or ".join(f'"{each.name}"' for each in inputs)


class PacketQueue:
    """Packets that the parent has yet to read. If it falls behind, the oldest are dropped."""

    def __init__(self) -> None:
        self._packets: deque[bytes] = deque(maxlen=BACKLOG_S * PACKETS_PER_S)
        self._arrived = threading.Condition()
        self._frames = 0

    def put(self, data: bytes, frames: int, *_: object) -> tuple[None, int]:
        """PortAudio's callback."""
        with self._arrived:
            self._packets.append(PACKET.pack(self._frames, len(data)) + data)
            self._frames += frames
            self._arrived.notify()
        return None, 0  # paContinue

    def take(self) -> bytes:
        with self._arrived:
            self._arrived.wait_for(lambda: self._packets)
            return self._packets.popleft()


def main(arguments: list[str]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        pyaudio = _import_pyaudio()
        audio = pyaudio.PyAudio()
        inputs = _inputs(audio)
        if not arguments:
            _say(inputs=list(inputs))
            return
        wanted, backlog = json.loads(arguments[0]), PacketQueue()
        chosen = choose(list(inputs), wanted["device"])
        channels = wanted["channels"] or min(chosen.channels, 2)
        for rate in [wanted["rate"]] if wanted["rate"] else [chosen.rate, *_COMMON_RATES_HZ]:
            try:
                audio.open(
                    rate,
                    channels,
                    pyaudio.paFloat32,
                    input=True,
                    input_device_index=inputs[chosen],
                    frames_per_buffer=rate // PACKETS_PER_S,
                    stream_callback=backlog.put,
                )
                break
            except (OSError, ValueError) as error:
                cause = getattr(error, "strerror", None) or error
        else:
            raise EarmarkError(f'cannot record from "{chosen.name}": {cause}.')
    except (EarmarkError, OSError) as error:
        _say(error=str(error))
        return
    _say(name=chosen.name, rate=rate, channels=channels)
    while True:
        _write(backlog.take())


def _import_pyaudio() -> Any:
    try:
        import pyaudio
    except ImportError as error:
        raise EarmarkError(f"PyAudio does not load ({error}). Install libportaudio2.") from None
    return pyaudio


def _inputs(audio: Any) -> dict[Device, int]:
    """Each input, and PortAudio's number for it."""
    try:
        default = audio.get_default_input_device_info()["index"]
    except OSError:
        default = None
    inputs = {}
    for index in range(audio.get_device_count()):
        info = audio.get_device_info_by_index(index)
        name = info["name"]  # PyAudio leaves it as bytes if it cannot decode it
        name, alsa = split_name(name if isinstance(name, str) else name.decode(errors="replace"))
        if channels := info["maxInputChannels"]:
            rate = round(info["defaultSampleRate"])
            inputs[Device(name, alsa, channels, rate, index == default)] = index
    return inputs


def _say(**message: object) -> None:
    _write(json.dumps(message).encode() + b"\n")


def _write(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


def _end_with_parent() -> None:
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    finally:
        os._exit(0)  # PortAudio's own shutdown can hang
