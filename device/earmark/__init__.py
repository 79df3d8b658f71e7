"""Earmark, an offline music recogniser.

The names in `__all__` are the whole public API, which docs/reference.md describes. Each is imported
on first use, so that a command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from earmark.audio.files import stream_file
    from earmark.database.reader import Database
    from earmark.errors import EarmarkError
    from earmark.events import Ended, Match, Started, Track
    from earmark.plays.listener import Listener
    from earmark.search.recogniser import Recogniser
    from earmark.units import RATE_HZ

__version__ = "0.2.0"
__all__ = [
    "RATE_HZ",
    "Database",
    "EarmarkError",
    "Ended",
    "Listener",
    "Match",
    "Recogniser",
    "Started",
    "Track",
    "stream_file",
]

_HOMES = {
    "RATE_HZ": "units",
    "Database": "database.reader",
    "EarmarkError": "errors",
    "Ended": "events",
    "Listener": "plays.listener",
    "Match": "events",
    "Recogniser": "search.recogniser",
    "Started": "events",
    "Track": "events",
    "stream_file": "audio.files",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'earmark' has no attribute {name!r}")
    return getattr(importlib.import_module(f"earmark.{_HOMES[name]}"), name)
