"""Checks what the daemon relies on beyond itself: the broker and the clock."""

import ctypes
import sys
from datetime import UTC, datetime

from earmark.daemon.doctor.finding import Finding
from earmark.daemon.protocol import Message
from earmark.outputs.settings import MqttSettings

_BEFORE_EARMARK = datetime(2025, 1, 1, tzinfo=UTC)
_TIME_ERROR = 5  # what adjtimex returns for a clock that nothing keeps
_SET_THE_CLOCK = "Connect to a network, and run `sudo timedatectl set-ntp true`."


def check_broker(settings: MqttSettings | None) -> Finding:
    if not settings:
        return Finding("skipped", "None is set. Home Assistant needs `url` under [mqtt].")
    from earmark.outputs.mqtt.broker import Broker
    from earmark.outputs.mqtt.connection import Connection

    broker = Broker(settings)
    Connection(broker).close()
    return Finding("ok", f"{broker} accepts this device.")


def judge_broker(health: Message) -> Finding:
    """From a running daemon's status, since only it may be able to read the password."""
    if health["problem"]:
        return Finding("failed", health["problem"])
    if not health["connected"]:
        return Finding("warning", f"The daemon is still connecting to {health['broker']}.")
    return Finding("ok", f"The daemon is connected to {health['broker']}.")


def check_clock() -> Finding:
    return judge_clock(datetime.now(UTC), synchronised=_is_synchronised())


def judge_clock(now: datetime, *, synchronised: bool | None) -> Finding:
    reading = f"It says {now.astimezone():%Y-%m-%d %H:%M %Z}"
    if now < _BEFORE_EARMARK:
        return Finding("failed", f"{reading}, which is in the past. {_SET_THE_CLOCK}")
    if synchronised is False:
        risk = "so plays may be dated wrongly"
        return Finding("warning", f"{reading}, but is not synchronised, {risk}. {_SET_THE_CLOCK}")
    return Finding("ok", f"{reading}, and is synchronised." if synchronised else f"{reading}.")


def _is_synchronised() -> bool | None:
    """None where the system does not say."""
    if sys.platform != "linux":
        return None
    state = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))  # all zero: only read
    return None if state < 0 else state != _TIME_ERROR
