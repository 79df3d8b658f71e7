"""Starts the outputs that are on. One that is off is not even imported."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, TypeVar

from earmark import paths
from earmark.daemon.config.settings import Settings
from earmark.daemon.locks import locked
from earmark.daemon.openssl import deferred_ssl
from earmark.daemon.pause import PauseSwitch
from earmark.daemon.protocol import Message
from earmark.daemon.status import Status
from earmark.outputs.mqtt.status import DeviceStatus
from earmark.outputs.output import Output
from earmark.outputs.settings import HISTORY_FILE

SomeOutput = TypeVar("SomeOutput", bound=Output)


class Wiring(NamedTuple):
    outputs: dict[str, Output]
    report: Callable[[DeviceStatus], None] | None  # to the broker
    history: Callable[[Message], Message] | None  # answers the socket


def start_outputs(
    settings: Settings, status: Status, switch: PauseSwitch, stack: contextlib.ExitStack
) -> Wiring:
    """`stack` closes them."""
    outputs: dict[str, Output] = {}
    report = history = None
    folder = settings.state_folder

    def start(name: str, output: SomeOutput) -> SomeOutput:
        outputs[name] = stack.enter_context(contextlib.closing(output))
        return output

    if folder and (settings.mqtt or settings.listenbrainz):
        _claim_backlogs(folder, stack)
    if settings.listenbrainz:
        from earmark.outputs.listenbrainz.scrobbler import Scrobbler

        start("listenbrainz", Scrobbler(settings.listenbrainz, state_folder=folder))
    if settings.mqtt:
        with deferred_ssl():
            from earmark.outputs.mqtt.publisher import MqttPublisher

        publisher = MqttPublisher(
            settings.mqtt,
            name=settings.name,
            state_folder=folder,
            status=status.brief(),
            set_paused=switch.set_soon,
            level=status.level,
            unrecognised=settings.unrecognised,
        )
        report = start("mqtt", publisher).report
    if settings.history:  # last, so that it is closed first, before any wait for a network
        from earmark.outputs.history.recorder import HistoryRecorder

        path = (folder or paths.default_state_folder()) / HISTORY_FILE
        history = start("history", HistoryRecorder(settings.history, path)).answer
    return Wiring(outputs, report, history)


def _claim_backlogs(folder: Path, stack: contextlib.ExitStack) -> None:
    advice = f"another daemon keeps its state in {folder}. Give this one its own --state-folder."
    with contextlib.suppress(OSError):  # each output reports a full or read-only disk, and goes on
        stack.enter_context(locked(folder / "daemon.lock", if_taken=advice))
