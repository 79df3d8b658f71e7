"""Imports paho without the HTTP stack, a megabyte that the daemon would never use."""

import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

__all__ = ["CallbackAPIVersion", "Client", "MQTTMessage"]


@contextmanager
def _without_urllib_request() -> Iterator[None]:
    # paho imports it always, but uses it only to find a proxy, and only if PySocks is installed.
    if "urllib.request" in sys.modules or importlib.util.find_spec("socks"):
        yield
        return
    sys.modules["urllib.request"] = ModuleType("urllib.request")
    try:
        yield
    finally:
        del sys.modules["urllib.request"]


with _without_urllib_request():
    from paho.mqtt.client import Client, MQTTMessage
    from paho.mqtt.enums import CallbackAPIVersion
