"""A real loudspeaker, and an installed device that is followed over its socket or its broker."""

import queue
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from earmark.control import client
from earmark.errors import EarmarkError
from earmark.events import TRACK_FIELDS, Track
from earmark.outputs.mqtt.connection import Broker, Connection
from earmark.outputs.mqtt.topics import OFFLINE, topic
from earmark.outputs.output import field, json_object
from earmark.units import Samples
from earmark_tools.brokers import Device, survey
from earmark_tools.field_test.loudspeaker import Loudspeaker
from earmark_tools.field_test.measure import Reading
from earmark_tools.field_test.trials import Rig, Take

_POLL_S = 0.5
_LEVEL_SPANS_S = 1.0
_LONGEST_ENDING_S = 90


class Received(NamedTuple):
    at: float  # time.monotonic()
    message: dict[str, Any]  # an event, or an InputLevel


class Link(Protocol):
    description: str
    database: str | None
    paused: bool
    playing: str | None  # the id of the track that was playing when the link was made

    def listen(self, seconds: float) -> list[Received]:
        """Ask for the input level, and gather what the device says in this time."""

    def close(self) -> None: ...


class SocketLink(Link):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._events = client.watch(path)
        self._received: queue.SimpleQueue[Received] = queue.SimpleQueue()
        status = client.request(path, {"command": "status"})
        self.description = f'the device "{status["name"]}", over its socket'
        self.database = status["database"]["id"]
        self.paused = status["paused"]
        self.playing = status["playing"] and status["playing"]["track"]["id"]
        self._closed = False
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def listen(self, seconds: float) -> list[Received]:
        if not self._watcher.is_alive():
            raise EarmarkError(f"the daemon at {self._path} has stopped.")
        level = client.request(self._path, {"command": "status"}).get("level")
        self._received.put(Received(time.monotonic(), level or {}))
        time.sleep(seconds)
        return [self._received.get() for _ in range(self._received.qsize())]

    def close(self) -> None:
        self._closed = True

    def _watch(self) -> None:
        with suppress(EarmarkError):
            for event in self._events:
                if self._closed:
                    return
                self._received.put(Received(time.monotonic(), event))


class MqttLink(Link):
    def __init__(self, broker: Broker, name: str | None) -> None:
        device = _choose(survey(broker), name, broker)
        self._name = device.name
        self.description = f'the device "{device.name}", over MQTT'
        self.database = device.database
        self.paused = device.paused
        self.playing = field(device.track or {}, "id", str)
        self._connection = Connection(broker)
        self._connection.subscribe(
            topic(device.name, leaf) for leaf in ("events", "level", "availability")
        )

    def listen(self, seconds: float) -> list[Received]:
        received, deadline = [], time.monotonic() + seconds
        self._connection.publish([(topic(self._name, "level/get"), "")])
        while (left_s := deadline - time.monotonic()) > 0:
            for message in self._connection.receive(left_s):
                if message.payload == OFFLINE.encode():
                    raise EarmarkError(f'the device "{self._name}" went offline.')
                received.append(Received(time.monotonic(), json_object(message.payload)))
        return received

    def close(self) -> None:
        self._connection.close()


def _choose(devices: list[Device], name: str | None, broker: Broker) -> Device:
    online = [device for device in devices if device.online]
    found = [device for device in online if name in (None, device.name)]
    if len(found) == 1:
        return found[0]
    if not online:
        raise EarmarkError(f"no device is online at {broker}.")
    names = ", ".join(f'"{device.name}"' for device in online)
    raise EarmarkError(f"give --name one of the devices that are online at {broker}: {names}.")


class DeviceRig(Rig):
    """Times are those at which the messages arrived, so they include the network's delay."""

    def __init__(self, loudspeaker: Loudspeaker, link: Link) -> None:
        if link.paused:
            raise EarmarkError("the device is paused. Run `earmark resume` on it.")
        self._loudspeaker = loudspeaker
        self._link = link
        self._playing = link.playing

    @property
    def description(self) -> str:
        return self._link.description

    @property
    def rate_hz(self) -> int:
        return self._loudspeaker.rate_hz

    @property
    def device_database(self) -> str | None:
        return self._link.database

    def measure_room(self, volume_db: float) -> None:
        return None

    def play(self, sound: Samples, track: Track | None) -> Take:
        self._listen(_POLL_S, Take([], []))  # what was said before now belongs to no trial
        # A device does not announce the track that it believes is still playing.
        deadline = time.monotonic() + _LONGEST_ENDING_S
        while track and track.id == self._playing:
            if time.monotonic() > deadline:
                raise EarmarkError(f'the device still hears "{track.title}". Is it playing?')
            self._listen(_POLL_S, Take([], []))
        take, start = Take([], []), time.monotonic() + self._loudspeaker.start(sound)
        while time.monotonic() < start + len(sound) / self.rate_hz:
            self._loudspeaker.check()
            self._listen(_POLL_S, take, start)
        return take

    def _listen(self, seconds: float, take: Take, start: float = 0) -> None:
        for at, message in self._link.listen(seconds):
            at_s, track = at - start, _track(message)
            if track and message.get("type") == "started":
                self._playing = track.id
                take.announced.append((at_s, track))
            elif track and message.get("type") == "ended" and track.id == self._playing:
                self._playing = None
            elif isinstance(level_db := message.get("level_db"), int | float) and level_db < 20:
                power, clipping = 10 ** (level_db / 10), message.get("clipping") is True
                take.readings.append(Reading(at_s - _LEVEL_SPANS_S, at_s, power, clipping))


def _track(event: dict[str, Any]) -> Track | None:
    track = field(event, "track", dict) or {}
    if not (field(track, "id", str) and isinstance(track.get("title"), str)):
        return None
    return Track.from_json(dict.fromkeys(TRACK_FIELDS) | track)
