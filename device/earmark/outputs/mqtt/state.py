"""What a device's retained topics should say at this moment."""

import json
import time

from earmark.events import Ended, Event, Started, Unrecognised
from earmark.outputs.mqtt import home_assistant
from earmark.outputs.mqtt.status import DeviceStatus
from earmark.outputs.mqtt.topics import OFFLINE, ONLINE, topic
from earmark.outputs.settings import MqttSettings

_DESCRIPTION_LASTS_S = 600  # no event says when unknown music stops


class RetainedState:
    """Only the present is kept, so a backlog can never overwrite it with the past."""

    def __init__(
        self, settings: MqttSettings, *, name: str, status: DeviceStatus, unrecognised: bool
    ) -> None:
        self.status = status
        self._name = name
        self._describes = unrecognised
        self._playing: Started | None = None
        self._unknown: Unrecognised | None = None
        self._unknown_until = 0.0
        self._discovery: dict[str, str] = {}
        if settings.discovery:
            self._discovery[home_assistant.discovery_topic(settings.discovery_prefix, name)] = (
                json.dumps(home_assistant.discovery(name, unrecognised=unrecognised))
            )

    def follow(self, event: Event) -> None:
        if isinstance(event, Started):
            self._playing, self._unknown = event, None
        elif isinstance(event, Ended) and self._playing and self._playing.play == event.play:
            self._playing = None
        elif isinstance(event, Unrecognised):
            self._unknown_until = time.monotonic() + _DESCRIPTION_LASTS_S
            self._unknown = event

    def payloads(self, *, online: bool) -> dict[str, str]:
        """By topic. Availability comes last, so that `online` never vouches for a stale state."""
        described = online and not self.status.paused and time.monotonic() < self._unknown_until
        payloads = self._discovery | {
            topic(self._name, "now"): _dump(self._playing if online else None),
            topic(self._name, "status"): json.dumps(self.status.to_json()),
        }
        if self._describes:
            payloads[topic(self._name, "unrecognised")] = _dump(
                self._unknown if described else None
            )
        return payloads | {topic(self._name, "availability"): ONLINE if online else OFFLINE}


def _dump(event: Event | None) -> str:
    return json.dumps(event.to_json() if event else None)
