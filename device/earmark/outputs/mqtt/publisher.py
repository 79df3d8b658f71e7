"""The output that keeps a broker up to date, through its outages and ours."""

import json
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from earmark.config.settings import MqttSettings, check_name
from earmark.errors import EarmarkError
from earmark.events import DeviceStatus, Event, InputLevel
from earmark.outputs.backlog import Backlog
from earmark.outputs.mqtt.connection import Broker, Connection, Received, SubscriptionRefused
from earmark.outputs.mqtt.home_assistant import birth_topic, device_id
from earmark.outputs.mqtt.retained import RetainedState
from earmark.outputs.mqtt.topics import OFF, OFFLINE, ON, ONLINE, topic
from earmark.outputs.output import Daemon
from earmark.outputs.queued import QueuedOutput

BACKLOG_FILE = "mqtt-backlog.sqlite"
_BATCH = 20  # events in flight: at most these are sent twice after a lost connection
_FIRST_RETRY_S, _LONGEST_RETRY_S = 0.25, 10
_SOON_S, _IDLE_S = 0.2, 5


class MqttPublisher(QueuedOutput):
    """`set_paused`, `level` and `cover` are called on this output's own thread."""

    def __init__(
        self,
        settings: MqttSettings,
        *,
        name: str,
        state_folder: Path | None,
        status: DeviceStatus,
        set_paused: Callable[[bool], None],
        level: Callable[[], InputLevel | None] = lambda: None,
        cover: Callable[[str], bytes | None] = lambda _: None,
        unrecognised: bool = False,
    ) -> None:
        check_name(name)
        self._broker = Broker(settings)
        path = state_folder / BACKLOG_FILE if state_folder else None
        super().__init__(f"The broker {self._broker}", Backlog(path, limit=settings.backlog))
        self._name = name
        self._set_paused = set_paused
        self._level = level
        self._birth_topic = birth_topic(settings)
        self._discovers = settings.discovery
        self._state = RetainedState(
            settings, name=name, status=status, cover=cover, unrecognised=unrecognised
        )
        self._published: dict[str, str] = {}
        self._connected = False
        self._wakeup, self._wakeup_writer = socket.socketpair()
        self._wakeup.setblocking(False)
        self._wakeup_writer.setblocking(False)
        self._thread.start()

    def handle(self, event: Event) -> None:
        self._state.follow(event)
        self._backlog.put(json.dumps(event.to_json()))
        self._wake()

    def report(self, status: DeviceStatus) -> None:
        """Publish this status, if it is news."""
        if status != self._state.status:
            self._state.status = status
            self._wake()

    def health(self) -> dict[str, Any]:
        return super().health() | {"broker": str(self._broker), "connected": self._connected}

    def _wake(self) -> None:
        with suppress(OSError):  # a wake-up is pending, or the thread has ended
            self._wakeup_writer.send(b"!")

    def _run(self) -> None:
        retry_s = _FIRST_RETRY_S
        with self._wakeup, self._wakeup_writer:
            while True:
                last_try, began = self._closing.is_set(), time.monotonic()
                try:
                    self._connect_and_serve()
                    return
                except EarmarkError as error:
                    self._fault.report(error)
                self._backlog.save()
                if last_try:
                    return
                if time.monotonic() - began > 3 * _LONGEST_RETRY_S:
                    retry_s = _FIRST_RETRY_S
                self._closing.wait(retry_s)
                retry_s = min(2 * retry_s, _LONGEST_RETRY_S)

    def _connect_and_serve(self) -> None:
        # With a steady id the broker ends our last session now, and not later, over our `online`.
        will = (topic(self._name, "availability"), OFFLINE)
        connection = Connection(self._broker, client_id=device_id(self._name), will=will)
        said_goodbye = False
        try:
            self._subscribe(connection)
            self._published, self._connected = {}, True
            self._serve(connection)
            self._publish_state(connection, online=False)
            said_goodbye = True
        finally:
            self._connected = False
            connection.close(clean=said_goodbye)

    def _subscribe(self, connection: Connection) -> None:
        """A refusal is a problem to show, but no reason to stop publishing."""
        needed = [topic(self._name, "listening/set"), topic(self._name, "level/get")]
        optional = self._state.obsolete_topics()
        (needed if self._discovers else optional).append(self._birth_topic)
        try:
            connection.subscribe(needed)
            self._fault.clear()
        except SubscriptionRefused as refusal:
            self._fault.report(refusal)
        if optional:
            with suppress(SubscriptionRefused):
                connection.subscribe(optional)

    def _serve(self, connection: Connection) -> None:
        events = topic(self._name, "events")
        while True:
            with suppress(BlockingIOError):
                self._wakeup.recv(4096)
            closing, lingering = self._closing.is_set(), self._state.is_lingering()
            self._publish_state(connection, online=True)
            if batch := self._backlog.oldest(_BATCH):
                connection.publish((events, message.payload) for message in batch)
                self._backlog.remove(batch)
            elif closing:
                return
            wait_s = 0 if batch else _SOON_S if lingering else _IDLE_S
            for message in connection.receive(wait_s, wake=self._wakeup):
                self._obey(message, connection)

    def _publish_state(self, connection: Connection, *, online: bool) -> None:
        payloads = self._state.payloads(online=online)
        news = [item for item in payloads.items() if item not in self._published.items()]
        connection.publish(news, retain=True)
        self._published = payloads

    def _obey(self, message: Received, connection: Connection) -> None:
        if message.topic in self._state.obsolete_topics():
            if message.retained and self._state.is_own(message):
                connection.publish([(message.topic, "")], retain=True)
            return
        if message.retained:  # an old command would be obeyed again at every connection
            return
        word = message.payload[:16].decode(errors="replace").strip().upper()
        if message.topic == self._birth_topic:
            if word == ONLINE.upper():
                self._published = {}
        elif message.topic == topic(self._name, "level/get"):
            level = self._level()
            connection.publish([(topic(self._name, "level"), json.dumps(level and asdict(level)))])
        elif word in (ON, OFF):
            self._set_paused(word == OFF)


def start(daemon: Daemon) -> MqttPublisher:
    settings = daemon.settings
    assert settings.mqtt
    return MqttPublisher(
        settings.mqtt,
        name=settings.name,
        state_folder=settings.state_folder,
        status=daemon.status(),
        set_paused=daemon.set_paused,
        level=daemon.level,
        cover=lambda cover_id: daemon.database().cover(cover_id),
        unrecognised=settings.unrecognised,
    )
