"""Where a broker is, and how to be let in."""

import ssl
from urllib.parse import unquote, urlsplit

from earmark.errors import EarmarkError
from earmark.outputs.settings import MQTT_PORTS, MqttSettings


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
