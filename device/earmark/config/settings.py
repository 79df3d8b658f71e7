"""Everything that the daemon can be told. A key's name, type and default are its field's."""

import re
import socket
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import SplitResult, urlsplit

from earmark import paths
from earmark.audio.faults import check_format
from earmark.errors import EarmarkError
from earmark.search.calibration import Sensitivity

HISTORY_FILE = "history.sqlite"  # in the state folder
MQTT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_LONGEST_NAME = 64


@dataclass(frozen=True, kw_only=True)
class MicrophoneSettings:
    device: str | None = None  # a name, or part of one; by default the system's input
    rate: int | None = None  # in Hz; by default the device's own
    channels: int | None = None  # by default its first two

    def __post_init__(self) -> None:
        try:
            check_format(
                rate_hz=48_000 if self.rate is None else self.rate,
                channels=1 if self.channels is None else self.channels,
            )
        except EarmarkError as error:
            raise EarmarkError(f"in [microphone], {error}.") from None


@dataclass(frozen=True, kw_only=True)
class MqttSettings:
    url: str = field(repr=False)  # mqtt://[USER[:PASSWORD]@]HOST[:PORT], or mqtts:// for TLS
    username: str | None = None  # these two override the URL's
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None  # trusted instead of the system's authorities
    cert_file: Path | None = None  # for a broker that asks for a client certificate
    key_file: Path | None = None
    discovery: bool = True
    discovery_prefix: str = "homeassistant"
    birth_topic: str | None = None  # Home Assistant's; by default DISCOVERY_PREFIX/status
    backlog: int = 5000  # events kept for an absent broker

    def __post_init__(self) -> None:
        address = _split(self.url, tuple(MQTT_PORTS), "The broker's URL", "mqtt://HOST:1883")
        if address.path.strip("/"):
            raise EarmarkError("The broker's URL takes no path. Write it as mqtt://HOST:1883.")
        if address.scheme == "mqtt" and (self.ca_file or self.cert_file):
            raise EarmarkError("Certificates are for TLS: begin the broker's URL with mqtts://.")
        if self.key_file and not self.cert_file:
            raise EarmarkError("The MQTT key_file needs a cert_file.")
        if (self.password or address.password) and not (self.username or address.username):
            raise EarmarkError(
                "The MQTT password needs a username. Set one, or remove the password, which may "
                "also come from password_file or systemd's credential mqtt-password."
            )
        for key in ("discovery_prefix", "birth_topic"):
            topic = getattr(self, key)
            if topic is not None and not all(map(_is_topic_level, topic.split("/"))):
                raise EarmarkError(f"The {key} {topic!r} is not a topic.")
        _check_backlog("mqtt", self.backlog)


@dataclass(frozen=True, kw_only=True)
class HistorySettings:
    keep_days: int = 0  # 0 keeps every play

    def __post_init__(self) -> None:
        if self.keep_days < 0:
            raise EarmarkError("keep_days cannot be negative. Use 0 to keep every play.")


@dataclass(frozen=True, kw_only=True)
class ListenBrainzSettings:
    token: str = field(repr=False)
    url: str = field(default="https://api.listenbrainz.org", repr=False)
    backlog: int = 5000  # listens kept while the server is away

    def __post_init__(self) -> None:
        _split(self.url, ("https", "http"), "The ListenBrainz URL", "https://HOST")
        if not self.token or not all("!" <= character <= "~" for character in self.token):
            raise EarmarkError("The ListenBrainz token must be one word of ASCII. Copy it again.")
        _check_backlog("listenbrainz", self.backlog)


@dataclass(frozen=True, kw_only=True)
class LastFmSettings:
    key: str = field(repr=False)  # API_KEY:SHARED_SECRET:SESSION_KEY
    url: str = field(default="https://ws.audioscrobbler.com/2.0/", repr=False)
    backlog: int = 5000  # listens kept while the server is away

    def __post_init__(self) -> None:
        _split(self.url, ("https", "http"), "The Last.fm URL", "https://HOST/2.0/")
        if not re.fullmatch(r"[\w-]+:[\w-]+:[\w-]+", self.key, re.ASCII):
            raise EarmarkError("The Last.fm key is not whole. `earmark lastfm` makes a new one.")
        _check_backlog("lastfm", self.backlog)


@dataclass(frozen=True, kw_only=True)
class WebSettings:
    host: str = "127.0.0.1"
    port: int = 8765
    password: str | None = field(default=None, repr=False)
    guests: bool = False  # Now playing needs no password
    hosts: tuple[str, ...] = ()  # the names that it goes by, besides the host name and addresses

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65_535:
            raise EarmarkError(f"The page's port must be from 0 to 65535, not {self.port}.")
        for name in self.hosts:
            if not name.isascii() or not name.translate(dict.fromkeys(b"._-")).isalnum():
                raise EarmarkError(f'web.hosts takes names such as "pi.lan", not {name[:80]!r}.')


def check_name(name: str) -> None:
    """Refuse a device name that is not exactly one level of an MQTT topic."""
    if not _is_topic_level(name) or len(name) > _LONGEST_NAME:
        raise EarmarkError(
            f"The name {name[:80]!r} cannot be part of an MQTT topic. "
            f"Use 1 to {_LONGEST_NAME} printable characters, without /, + or #."
        )


def _is_topic_level(text: str) -> bool:
    return bool(text.strip()) and text.isprintable() and not set(text) & set("/+#")


def _check_backlog(section: str, limit: int) -> None:
    if not 1 <= limit <= 1_000_000:
        raise EarmarkError(f"{section}.backlog must be from 1 to 1000000, not {limit}.")


def _split(url: str, schemes: tuple[str, ...], what: str, example: str) -> SplitResult:
    # No message quotes the URL, which may hold a password.
    advice = f"Write it as {example}, and percent-encode any / ? # or @ in a password."
    try:
        address = urlsplit(url)
        host, port = address.hostname or "", address.port
        host.encode("idna")
    except ValueError:
        raise EarmarkError(f"{what} has a bad host or port. {advice}") from None
    if address.scheme not in schemes:
        raise EarmarkError(f"{what} must begin with {' or '.join(s + '://' for s in schemes)}.")
    if len(host.split()) != 1 or port == 0 or address.query or address.fragment:
        raise EarmarkError(f"{what} has a bad host or port. {advice}")
    return address


def _host_name() -> str:
    return socket.gethostname().partition(".")[0] or "earmark"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """None stands for "off"."""

    database: Path = field(default_factory=paths.default_database)
    other_databases: tuple[Path, ...] = ()  # searched with it, as the learned records always are
    input: str | None = field(default=None, repr=False)  # a URL, instead of the microphone
    name: str = field(default_factory=_host_name)
    sensitivity: Sensitivity = "normal"
    unrecognised: bool = False
    learning: bool = True  # whether `earmark learn` may record
    longest_side_minutes: int = 45
    socket: Path | None = field(default_factory=paths.own_socket)
    state_folder: Path | None = field(default_factory=paths.default_state_folder)
    microphone: MicrophoneSettings = field(default_factory=MicrophoneSettings)
    history: HistorySettings | None = field(default_factory=HistorySettings)
    mqtt: MqttSettings | None = None
    listenbrainz: ListenBrainzSettings | None = None
    lastfm: LastFmSettings | None = None

    def __post_init__(self) -> None:
        check_name(self.name)
        if not 1 <= self.longest_side_minutes <= 180:
            raise EarmarkError("longest_side_minutes must be from 1 to 180.")
        if self.input is not None and not self.input.lower().startswith(("http://", "https://")):
            raise EarmarkError("input must begin with http:// or https://.")
