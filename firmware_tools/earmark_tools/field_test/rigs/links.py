"""The two ways to follow an installed device: its socket, and its broker."""

import queue
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from earmark.control import client
from earmark.errors import EarmarkError
from earmark.outputs.mqtt.connection import Broker, Connection
from earmark.outputs.mqtt.topics import OFFLINE, topic
from earmark.outputs.output import field, json_object
from earmark_tools.brokers import Device, survey


class News(NamedTuple):
    at: float  # time.monotonic()
    message: dict[str, Any]  # an event, or an InputLevel


class Link(Protocol):
    description: str
    database: str | None
    paused: bool
    playing: str | None  # the id of the track that was playing when the link was made

    def listen(self, seconds: float) -> list[News]:
        """Ask for the input level, and gather what the device says in this time."""

    def close(self) -> None: ...


class SocketLink(Link):
    def __init__(self, path: Path) -> None:
        self._path = path
        self._events = client.watch(path)
        self._news: queue.SimpleQueue[News] = queue.SimpleQueue()
        status = client.request(path, {"command": "status"})
        self.description = f'the device "{status["name"]}", over its socket'
        self.database = status["database"]["id"]
        self.paused = status["paused"]
        self.playing = status["playing"] and status["playing"]["track"]["id"]
        self._closed = False
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def listen(self, seconds: float) -> list[News]:
        if not self._watcher.is_alive():
            raise EarmarkError(f"the daemon at {self._path} has stopped.")
        level = client.request(self._path, {"command": "status"}).get("level")
        self._news.put(News(time.monotonic(), level or {}))
        time.sleep(seconds)
        return [self._news.get() for _ in range(self._news.qsize())]

    def close(self) -> None:
        self._closed = True

    def _watch(self) -> None:
        with suppress(EarmarkError):
            for event in self._events:
                if self._closed:
                    return
                self._news.put(News(time.monotonic(), event))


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

    def listen(self, seconds: float) -> list[News]:
        news, deadline = [], time.monotonic() + seconds
        self._connection.publish([(topic(self._name, "level/get"), "")])
        while (left_s := deadline - time.monotonic()) > 0:
            for message in self._connection.receive(left_s):
                if message.payload == OFFLINE.encode():
                    raise EarmarkError(f'the device "{self._name}" went offline.')
                news.append(News(time.monotonic(), json_object(message.payload)))
        return news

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
