"""Lays flags over the configuration file, and the file over the defaults."""

import os
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

from earmark import paths
from earmark.config import schema
from earmark.config.document import Table, is_unicode, read_document, read_text
from earmark.config.settings import (
    HistorySettings,
    LastFmSettings,
    ListenBrainzSettings,
    MicrophoneSettings,
    MqttSettings,
    Settings,
    WebSettings,
)
from earmark.errors import EarmarkError

TEMPLATE = Path(__file__).with_name("earmark.toml")


def load_settings(
    config: Path | None,
    flags: Table | None = None,
    *,
    appliance: bool = True,
    dated: bool = False,
    credentials: Path | None = None,
) -> Settings:
    """`flags` maps keys such as "mqtt.url" to values, or to None where the flag was not given.

    An appliance reads the default configuration, and has a socket, a state folder and a history
    unasked. A run over a file or a pipe has only what a flag or `config` asks for. But a `dated`
    one that scrobbles has a history, or running it again would send each listen again.
    """
    path = config or (find_config() if appliance else None)
    try:
        table = schema.check(read_document(path), folder=path.absolute().parent) if path else {}
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    flags = {key: value for key, value in (flags or {}).items() if value is not None}
    _override(table, flags)
    needs_history = dated and "history" not in table
    if not appliance:
        table = {"socket": None, "state_folder": None, "history": {"enabled": False}} | table
    if appliance or config:
        credentials = credentials or systemd_credentials()
    try:
        settings = _settings(table, credentials)
    except EarmarkError as error:
        if not path:
            raise
        raise EarmarkError(f"{path}{', or a flag' if flags else ''}: {error}") from None
    if needs_history and (settings.listenbrainz or settings.lastfm):
        return replace(settings, history=HistorySettings())
    return settings


def load_web_settings(config: Path | None, flags: Table) -> WebSettings:
    """Only the page's own section, so that it needs none of the daemon's secrets."""
    flags = {key: value for key, value in flags.items() if value is not None}
    table: Table = {}
    if path := config or find_config():
        try:
            section = {"web": read_document(path).get("web", {})}
            table = schema.check(section, folder=path.absolute().parent)["web"]
        except EarmarkError as error:
            raise EarmarkError(f"{path}: {error}") from None
    if "password_file" in flags:
        table.pop("password", None)
    table = with_secret(table | flags, "web", "password", credentials=systemd_credentials())
    return WebSettings(**table)


def find_config() -> Path | None:
    path = paths.default_config()
    return path if os.path.lexists(path) else None


def _settings(table: Table, credentials: Path | None) -> Settings:
    sections: Table = {
        "microphone": MicrophoneSettings(**table.get("microphone", {})),
        "history": _history(**table.get("history", {})),
        "mqtt": _mqtt(table.get("mqtt", {}), credentials),
        "listenbrainz": _listenbrainz(table.get("listenbrainz", {}), credentials),
        "lastfm": _lastfm(table.get("lastfm", {}), credentials),
    }
    table.pop("web", None)  # the page's password is not for the daemon to read
    return Settings(**table | sections)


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


def _lastfm(table: Table, credentials: Path | None) -> LastFmSettings | None:
    table = with_secret(table, "lastfm", "key", credentials=credentials)
    return LastFmSettings(**table) if table.get("key") else None


def with_secret(table: Table, section: str, key: str, *, credentials: Path | None) -> Table:
    """The table with `key` filled in if it can be, and without `key`_file.

    The credential is named SECTION-KEY. It may be absent or empty, which means "not set".
    """
    table = dict(table)
    if path := table.pop(f"{key}_file", None):
        if key in table:
            raise EarmarkError(f"[{section}] has both {key} and {key}_file. Keep one.")
        table[key] = read_secret(path)
        if not table[key]:
            raise EarmarkError(f"{path} is empty, but should hold the {section} {key}.")
    elif not table.get(key) and credentials:
        path = credentials / f"{section}-{key}"
        if os.access(path, os.R_OK) and (secret := read_secret(path)):
            table[key] = secret
    return table


def systemd_credentials() -> Path | None:
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    return Path(folder) if folder else None


def read_secret(path: Path) -> str:
    try:
        secret = read_text(path).strip()
        if "\n" in secret or not is_unicode(secret):
            raise EarmarkError("must hold one line of UTF-8, and nothing else.")
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    return secret
