"""One connection to a broker, driven by the caller's thread."""

import select
import socket
import ssl
import time
from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

from earmark.config.settings import MQTT_PORTS, MqttSettings
from earmark.errors import EarmarkError

_KEEPALIVE_S = 30
_ANSWER_S = 10


class Broker:
    """Reads the certificates at once, so that a wrong path is found at startup."""

    def __init__(self, settings: MqttSettings) -> None:
        url = urlsplit(settings.url)
        self.host = url.hostname or ""
        self.port = url.port or MQTT_PORTS[url.scheme]
        self.username = settings.username or unquote(url.username or "") or None
        self.password = settings.password or unquote(url.password or "") or None
        self.tls = _tls_context(settings) if url.scheme == "mqtts" else None

    def __str__(self) -> str:
        """Its URL, without credentials."""
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise EarmarkError(f"Cannot use the ca_file {settings.ca_file} ({error}).") from error
    if settings.ca_file:
        # Python 3.13 insists on extensions that the recipe in mosquitto-tls(7) leaves out. The
        # signatures, the dates and the host name are checked all the same.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if settings.cert_file:
        try:
            # With no password at all, OpenSSL would ask for one on the terminal.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
        except OSError as error:
            raise EarmarkError(
                f"Cannot use the cert_file {settings.cert_file} and its key ({error}). "
                "Both must be PEM files, and the key must have no passphrase."
            ) from error
    return context


class Received(NamedTuple):
    topic: str
    payload: bytes
    retained: bool  # stored by the broker before we subscribed


class SubscriptionRefused(EarmarkError):
    """The connection goes on, with the subscriptions that were granted."""

    def __init__(self, broker: Broker, topics: list[str]) -> None:
        super().__init__(
            f"The broker {broker} refuses a subscription to {', '.join(topics)}. "
            "Allow it in the broker's access list."
        )


class Connection:
    """Every other failure is an EarmarkError, after which only `close` is of use.

    It never reconnects: paho would then replay unacknowledged messages over newer ones.
    """

    def __init__(
        self, broker: Broker, *, client_id: str = "", will: tuple[str, str] | None = None
    ) -> None:
        self._broker = broker
        self._inbox: list[Received] = []
        self._awaited: set[int] = {0}  # packet ids that await an answer; 0 stands for CONNECT
        self._refusal: str | None = None
        self._grants: list[bool] = []  # for each topic of the latest subscription
        client = Client(CallbackAPIVersion.VERSION2, client_id, reconnect_on_failure=False)
        self._client = client
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_publish = self._on_publish
        client.on_message = self._on_message
        client.username_pw_set(broker.username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if will:
            client.will_set(*will, qos=1, retain=True)
        try:
            client.connect(broker.host, broker.port, _KEEPALIVE_S)
            self._await_answers()
        except (OSError, EarmarkError) as error:
            self.close()
            raise EarmarkError(f"Cannot connect to {broker}: {self._explain(error)}") from error

    def subscribe(self, topics: Iterable[str]) -> None:
        topics = list(topics)
        # The session ends with the connection, so a higher QoS would add nothing to TCP's.
        _, packet = self._client.subscribe([(topic, 0) for topic in topics])
        self._awaited.add(packet or 0)
        self._await_answers()
        if refused := [t for t, granted in zip(topics, self._grants, strict=False) if not granted]:
            raise SubscriptionRefused(self._broker, refused)

    def publish(self, messages: Iterable[tuple[str, str]], *, retain: bool = False) -> None:
        """Send each (topic, payload) in order, and return once the broker has them all."""
        for topic, payload in messages:
            self._awaited.add(self._client.publish(topic, payload, qos=1, retain=retain).mid)
        self._await_answers()

    def receive(self, timeout_s: float, *, wake: socket.socket | None = None) -> list[Received]:
        """What arrives within the timeout, or before `wake` can be read. Call this often."""
        self._exchange(0 if self._inbox else timeout_s, wake)
        received, self._inbox = self._inbox, []
        return received

    def close(self, *, clean: bool = True) -> None:
        """Unless the end is clean, the broker publishes the will."""
        client = self._client
        if clean:
            client.disconnect()
        if link := client.socket():
            link.close()
        # They refer back to this object, which would wait for the garbage collector.
        client.on_connect = client.on_subscribe = client.on_publish = client.on_message = None

    def _await_answers(self) -> None:
        deadline = time.monotonic() + _ANSWER_S
        while self._awaited:
            if time.monotonic() > deadline:
                raise EarmarkError(f"The broker {self._broker} does not answer.")
            self._exchange(1)

    def _exchange(self, timeout_s: float, wake: socket.socket | None = None) -> None:
        client, link = self._client, self._client.socket()
        if link:
            decrypted_already = isinstance(link, ssl.SSLSocket) and link.pending()
            readers = [link, wake] if wake else [link]
            writers = [link] if client.want_write() else []
            select.select(readers, writers, [], 0 if decrypted_already else timeout_s)
        try:
            failed = not link or client.loop_read() or client.loop_write() or client.loop_misc()
        except Exception as error:  # paho's parser raises all sorts when the peer is no broker
            raise EarmarkError(f"{self._broker} does not speak MQTT.") from error
        if failed or self._refusal:
            raise EarmarkError(f"The broker {self._broker} closed the connection.")

    def _explain(self, error: Exception) -> str:
        if self._refusal:
            return f"{self._refusal}. Check the username and password."
        if isinstance(error, ssl.SSLCertVerificationError):
            cause = error.verify_message.rstrip(".")
            return (
                f"its certificate is not trusted ({cause}). Check ca_file, the host and the clock."
            )
        if isinstance(error, ssl.SSLError | ConnectionResetError | EarmarkError):
            needs = "mqtt://, or a client certificate" if self._broker.tls else "mqtts://"
            return f"no MQTT broker answered. Check the port, and whether it needs {needs}."
        cause = getattr(error, "strerror", None) or str(error)
        return f"{cause.lower()}. Check the address, and that the broker is running."

    def _on_connect(self, _client: Client, _user: None, _flags: Any, reason: Any, *_: Any) -> None:
        if reason.is_failure:
            self._refusal = str(reason).lower()
        self._awaited.discard(0)

    def _on_subscribe(self, _client: Client, _user: None, packet: int, codes: Any, *_: Any) -> None:
        self._grants = [not code.is_failure for code in codes]
        self._awaited.discard(packet)

    def _on_publish(self, _client: Client, _user: None, packet: int, *_: Any) -> None:
        self._awaited.discard(packet)

    def _on_message(self, _client: Client, _user: None, message: MQTTMessage) -> None:
        self._inbox.append(Received(message.topic, bytes(message.payload), bool(message.retain)))
