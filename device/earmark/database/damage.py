"""Remembers which of a database's files were found wanting, and says so in words."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from earmark.database.files import REPAIR, Damaged
from earmark.database.manifest import File
from earmark.errors import EarmarkError

_NOUNS = {"tracks": "track table", "index": "index file"}


def describe_damage(file: File, cause: object) -> str:
    return f"{_NOUNS.get(file.role, file.role)} {file.path} is damaged ({cause}). {REPAIR}"


class DamageLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._sentences: dict[str, str] = {}

    def note(self, file: File, cause: object) -> None:
        with self._lock:
            self._sentences.setdefault(file.path, describe_damage(file, cause))

    def found(self) -> dict[str, str]:
        """A sentence for each damaged path."""
        with self._lock:
            return dict(self._sentences)

    @contextmanager
    def tolerating(self, file: File) -> Iterator[None]:
        try:
            yield
        except Damaged as cause:
            self.note(file, cause)

    @contextmanager
    def requiring(self, file: File) -> Iterator[None]:
        try:
            yield
        except Damaged as cause:
            self.note(file, cause)
            raise EarmarkError(f"in {self._folder}, {describe_damage(file, cause)}") from cause
