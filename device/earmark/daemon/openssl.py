"""Keeps OpenSSL, which is 5 MB, out of the daemon until something needs TLS.

Two things would load it unasked: hashlib, and paho. Importing this module sees to the first, so it
must come before anything that imports hashlib.
"""

import importlib
import importlib.util
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

# An MQTT client names these in `except`, `isinstance` and annotations, with or without TLS.
_ONLY_COMPARED = {
    *("SSLContext", "SSLSocket", "SSLError", "SSLCertVerificationError"),
    *("SSLWantReadError", "SSLWantWriteError"),
}


class _NothingYet(Exception):
    """Until ssl is imported there can be no instance of its classes, and there is none of this."""


class _DeferredSsl(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name in _ONLY_COMPARED and sys.modules.get("ssl", self) is self:
            return _NothingYet
        self.withdraw()
        return getattr(importlib.import_module("ssl"), name)

    def withdraw(self) -> None:
        if sys.modules.get("ssl") is self:
            del sys.modules["ssl"]


@contextmanager
def deferred_ssl() -> Iterator[None]:
    """A module imported within this gets an `ssl` that turns into the real one when it is used."""
    stand_in = _DeferredSsl("ssl")
    sys.modules.setdefault("ssl", stand_in)
    try:
        yield
    finally:
        stand_in.withdraw()


def _import_hashlib_without_openssl() -> None:
    """It falls back on Python's own SHA-256, which is slower, but the daemon hashes little."""
    has_own = importlib.util.find_spec("_sha2") or importlib.util.find_spec("_sha256")
    if has_own and "_hashlib" not in sys.modules:
        sys.modules["_hashlib"] = None  # type: ignore[assignment]  # makes its import fail
        try:
            importlib.import_module("hashlib")
        finally:
            del sys.modules["_hashlib"]


_import_hashlib_without_openssl()
