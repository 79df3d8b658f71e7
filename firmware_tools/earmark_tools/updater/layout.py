"""Where things are on a device.

Releases and databases are named for their content. A pair is a folder of links to one of each, so
that moving the one link `current` switches both. Whatever the service itself writes, such as the
history and learned records, is in the state folder, which no switch touches.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from earmark_tools.updater.files import put_link, remove
from earmark_tools.updater.programs import say

NO_DATABASE = "none"


@dataclass(frozen=True)
class Pair:
    release: str  # VERSION-DIGEST
    database: str  # ID-DIGEST, or NO_DATABASE

    @property
    def name(self) -> str:
        return f"{self.release}@{self.database}"

    @property
    def version(self) -> str:
        return self.release.rpartition("-")[0]

    @property
    def database_id(self) -> str | None:
        return None if self.database == NO_DATABASE else self.database.rpartition("-")[0]

    def __str__(self) -> str:
        database = f"database {self.database_id}" if self.database_id else "no database"
        return f"Earmark {self.release} with {database}"


class Layout:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.is_live = self.root == Path("/")
        self.home = self.root / "opt/earmark"
        self.current = self.home / "current"
        self.previous = self.home / "previous"
        self.fallback = self.home / "fallback"  # exists only while `current` is on trial
        self.config = self.root / "etc/earmark/earmark.toml"
        self.state = self.root / "var/lib/earmark"

    def release(self, pair: Pair) -> Path:
        return self.home / "releases" / pair.release

    def database(self, pair: Pair) -> Path:
        return self.home / "databases" / pair.database

    def folder(self, pair: Pair) -> Path:
        return self.home / "pairs" / pair.name

    def pair_at(self, link: Path) -> Pair | None:
        return Pair(*link.readlink().name.split("@")) if link.is_symlink() else None

    def point(self, link: Path, pair: Pair) -> None:
        """Even across a power cut, the link moves after all that came before it, and stays."""
        self.flush()
        put_link(link, f"pairs/{pair.name}")
        self.flush()

    def flush(self) -> None:
        if self.is_live:
            os.sync()

    def prune(self) -> None:
        """Delete what no link leads to, which includes whatever was left half staged."""
        pairs = filter(None, map(self.pair_at, (self.current, self.previous, self.fallback)))
        kept = {place(p) for p in pairs for place in (self.folder, self.release, self.database)}
        for kind in ("pairs", "releases", "databases"):
            for folder in sorted(set(self.home.glob(f"{kind}/*")) - kept):
                remove(folder)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The kernel lets go of this lock however its holder ends."""
        self.home.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.home, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                say("Waiting for another update to finish")
                fcntl.flock(descriptor, fcntl.LOCK_EX)
            yield
        finally:
            os.close(descriptor)
