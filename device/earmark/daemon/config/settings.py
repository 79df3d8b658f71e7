"""Everything that the daemon can be told. A key's name, type and default are its field's."""

import socket
from dataclasses import dataclass, field
from pathlib import Path

from earmark import paths
from earmark.audio.microphone.settings import MicrophoneSettings
from earmark.outputs.settings import HistorySettings, ListenBrainzSettings, MqttSettings, check_name
from earmark.search.calibration import Sensitivity


def _host_name() -> str:
    return socket.gethostname().partition(".")[0] or "earmark"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None stands for "off"."""

    database: Path = field(default_factory=paths.default_database)
    name: str = field(default_factory=_host_name)
    sensitivity: Sensitivity = "normal"
    unrecognised: bool = False
    socket: Path | None = field(default_factory=paths.own_socket)
    state_folder: Path | None = field(default_factory=paths.default_state_folder)
    microphone: MicrophoneSettings = field(default_factory=MicrophoneSettings)
    history: HistorySettings | None = field(default_factory=HistorySettings)
    mqtt: MqttSettings | None = None
    listenbrainz: ListenBrainzSettings | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
