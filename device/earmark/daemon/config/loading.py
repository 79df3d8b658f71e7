"""Lays flags over the configuration file, and the file over the defaults."""

import os
from pathlib import Path
from urllib.parse import unquote

from earmark import paths
from earmark.audio.microphone.settings import MicrophoneSettings
from earmark.daemon.config import schema
from earmark.daemon.config.document import Table, read_document
from earmark.daemon.config.secrets import systemd_credentials, with_secret
from earmark.daemon.config.settings import Settings
from earmark.errors import EarmarkError
from earmark.outputs.settings import HistorySettings, ListenBrainzSettings, MqttSettings

TEMPLATE = Path(__file__).with_name("earmark.toml")


def load_settings(
    config: Path | None,
    flags: Table | None = None,
    *,
    appliance: bool = True,
    credentials: Path | None = None,
) -> Settings:
    """`flags` maps keys such as "mqtt.url" to values, or to None where the flag was not given.

    An appliance reads the default configuration, and has a socket, a state folder and a history
    unasked. A run over a file or a pipe has only what a flag or `config` asks for.
    """
    path = config or (find_config() if appliance else None)
    try:
        table = schema.check(read_document(path), folder=path.absolute().parent) if path else {}
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    flags = {key: value for key, value in (flags or {}).items() if value is not None}
    _override(table, flags)
    if not appliance:
        table = {"socket": None, "state_folder": None, "history": {"enabled": False}} | table
    if appliance or config:
        credentials = credentials or systemd_credentials()
    try:
        return _settings(table, credentials)
    except EarmarkError as error:
        if not path:
            raise
        raise EarmarkError(f"{path}{', or a flag' if flags else ''}: {error}") from None


def _settings(table: Table, credentials: Path | None) -> Settings:
    sections: Table = {
        "microphone": MicrophoneSettings(**table.get("microphone", {})),
        "history": _history(**table.get("history", {})),
        "mqtt": _mqtt(table.get("mqtt", {}), credentials),
        "listenbrainz": _listenbrainz(table.get("listenbrainz", {}), credentials),
    }
    return Settings(**table | sections)


def find_config() -> Path | None:
    path = paths.default_config()
    return path if os.path.lexists(path) else None


def _override(table: Table, flags: Table) -> None:
    # As much of a login as a flag has outranks the file's, and systemd's.
    login, _, _ = flags.get("mqtt.url", "").rpartition("@")
    if login:
        table.setdefault("mqtt", {}).pop("username", None)
    if password := login.partition("//")[2].partition(":")[2]:
        table["mqtt"].pop("password_file", None)
        table["mqtt"]["password"] = unquote(password)
    for name, value in flags.items():
        section, _, key = name.rpartition(".")
        (table.setdefault(section, {}) if section else table)[key] = value


def _history(*, enabled: bool = True, **keys: int) -> HistorySettings | None:
    settings = HistorySettings(**keys)
    return settings if enabled else None


def _mqtt(table: Table, credentials: Path | None) -> MqttSettings | None:
    if not table.get("url"):
        return None
    return MqttSettings(**with_secret(table, "mqtt", "password", credentials=credentials))


def _listenbrainz(table: Table, credentials: Path | None) -> ListenBrainzSettings | None:
    table = with_secret(table, "listenbrainz", "token", credentials=credentials)
    return ListenBrainzSettings(**table) if table.get("token") else None
