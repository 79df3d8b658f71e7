"""What a broker retains for a device: its present state, as a payload for each topic."""

import base64
import json
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from earmark.config.settings import MqttSettings
from earmark.events import DeviceStatus, Ended, Event, Started, Unrecognised
from earmark.outputs.mqtt import home_assistant
from earmark.outputs.mqtt.connection import Received
from earmark.outputs.mqtt.topics import OFFLINE, ONLINE, topic
from earmark.outputs.output import field, json_object

_DESCRIPTION_LASTS_S = 600  # no event says when unknown music stops
_LINGER_S = 1.0  # between gapless tracks, the next `started` comes just after an `ended`
# An image entity cannot be emptied: it would show the last cover, or a broken picture.
STAND_IN = Path(__file__).with_name("no-cover.jpg")


class RetainedState:
    """Only the present is kept, so a backlog can never overwrite it with the past."""

    def __init__(
        self,
        settings: MqttSettings,
        *,
        name: str,
        status: DeviceStatus,
        cover: Callable[[str], bytes | None] = lambda _: None,
        unrecognised: bool,
    ) -> None:
        self.status = status
        self._name = name
        self._read_cover = cover
        self._describes = unrecognised
        self._play: tuple[Started | None, float] = (None, 0.0)  # and until when it is shown
        self._unknown: Unrecognised | None = None
        self._unknown_until = 0.0
        self._stand_in = STAND_IN.read_bytes()
        self._cover: dict[str | None, bytes] = {}  # the latest, by its id
        self._discovery_topic = home_assistant.discovery_topic(settings.discovery_prefix, name)
        self._discovery: dict[str, str] = {}
        if settings.discovery:
            discovery = home_assistant.discovery(name, unrecognised=unrecognised)
            self._discovery[self._discovery_topic] = json.dumps(discovery)

    def follow(self, event: Event) -> None:
        started, _ = self._play
        if isinstance(event, Started):
            self._play, self._unknown = (event, float("inf")), None
        elif isinstance(event, Ended) and started and started.play == event.play:
            self._play = (started, time.monotonic() + _LINGER_S)
        elif isinstance(event, Unrecognised):
            self._unknown_until = time.monotonic() + _DESCRIPTION_LASTS_S
            self._unknown = event

    def is_lingering(self) -> bool:
        """Whether a play has ended, and is about to be taken down."""
        return time.monotonic() < self._play[1] < float("inf")

    def payloads(self, *, online: bool) -> dict[str, str]:
        """By topic, in the order to publish them.

        A cover comes before its title, and availability last, so that `online` never vouches for
        a stale state.
        """
        (started, until), now = self._play, time.monotonic()
        playing = started if online and now < until else None
        described = online and not self.status.paused and now < self._unknown_until
        payloads = self._discovery | {
            topic(self._name, "cover"): self._picture(playing.track.cover if playing else None),
            topic(self._name, "now"): _dump(playing),
            topic(self._name, "status"): json.dumps(self.status.to_json()),
        }
        if self._describes:
            payloads[topic(self._name, "unrecognised")] = _dump(
                self._unknown if described else None
            )
        return payloads | {topic(self._name, "availability"): ONLINE if online else OFFLINE}

    def obsolete_topics(self) -> list[str]:
        """Those that a run with other settings may have left on the broker."""
        topics = [] if self._describes else [topic(self._name, "unrecognised")]
        return topics if self._discovery else [self._discovery_topic, *topics]

    def is_own(self, message: Received) -> bool:
        """Someone may turn discovery off in order to publish a message of their own."""
        origin = field(json_object(message.payload), "origin", dict) or {}
        return message.topic != self._discovery_topic or origin.get("name") == "Earmark"

    def _picture(self, cover_id: str | None) -> str:
        """In base64, so that whoever follows `earmark/#` is sent nothing but text."""
        if cover_id and cover_id not in self._cover:
            with suppress(ValueError):  # a reload has just closed the database; the next turn works
                if picture := self._read_cover(cover_id):
                    self._cover = {cover_id: picture}
        return base64.b64encode(self._cover.get(cover_id, self._stand_in)).decode()


def _dump(event: Event | None) -> str:
    return json.dumps(event.to_json() if event else None)
