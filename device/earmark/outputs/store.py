"""A versioned SQLite file that is open only while it is used."""

import itertools
import logging
import math
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from earmark.errors import EarmarkError

_log = logging.getLogger(__name__)
_CACHE_KB = 64
_PATIENCE_S = 20  # for another process, which may be making a report
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_KINDS: dict[str, tuple[type, ...]] = {"INTEGER": (int,), "REAL": (int, float), "TEXT": (str,)}


@dataclass(frozen=True)
class Format:
    """Tables and extras may be added under one version: a file gains them at its next write."""

    name: str
    application_id: int
    version: int
    tables: Mapping[str, str]  # each one's columns
    extras: tuple[str, ...] = ()  # indexes and triggers, less the word CREATE
    is_sound: Callable[[str, Sequence[Any]], bool] = lambda table, row: True


class DamagedError(EarmarkError):
    """SQLite cannot make sense of the file."""


class Store:
    """Every failure is an EarmarkError. A newer or foreign file is never changed."""

    def __init__(self, path: Path, format: Format) -> None:
        self.path = path
        self._format = format

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        """The file as it is at one moment. A table that it lacks is there, and empty."""
        with self._explained("read"):
            if not self.path.exists():
                with self.blank() as connection:
                    yield connection
                return
            with _connect(self.path) as connection:
                connection.execute("BEGIN")
                self._is_ours(connection)
                present = {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
                for name in self._format.tables.keys() - present:
                    connection.execute(f"CREATE TEMP TABLE {name} ({self._format.tables[name]})")
                yield connection

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, which is on the disk when the block ends."""
        with self._explained("write"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with _connect(self.path) as connection:
                # Under FULL, a power cut can bring the journal back and undo a commit.
                connection.execute("PRAGMA synchronous = EXTRA")
                connection.execute("BEGIN IMMEDIATE")
                self._complete(connection)
                yield connection
                connection.execute("COMMIT")

    @contextmanager
    def blank(self) -> Iterator[sqlite3.Connection]:
        """An empty one, in memory."""
        with _connect(":memory:") as connection:
            self._complete(connection)
            yield connection

    def set_aside(self) -> Path:
        """Make way for a new file, and return where the damaged one is kept."""
        names = (Path(f"{self.path}.damaged-{number}") for number in itertools.count(1))
        with self._explained("rename"):
            kept = self.path.rename(next(name for name in names if not name.exists()))
        _log.warning("The damaged %s is kept as %s.", self._format.name, kept)
        return kept

    def salvage(self) -> None:
        """Set a damaged file aside, and put its readable rows in its place."""
        draft = Path(f"{self.path}.salvaged")
        with self._explained("salvage"):
            draft.unlink(missing_ok=True)
            count = self.copy_readable_rows(draft)
            self.set_aside()
            draft.rename(self.path)
        _log.warning("%d of its rows were saved.", count)

    def copy_readable_rows(self, path: Path) -> int:
        """Copy what is left of a damaged file to a new one, and return how many rows that is."""
        from earmark.outputs.salvage import readable_rows

        count = 0
        with Store(path, self._format).writing() as copy:
            columns = {
                table: copy.execute(f"PRAGMA table_info({table})").fetchall()
                for table in self._format.tables
            }
            for row in readable_rows(self.path):
                table = next((table for table in columns if _fits(row, columns[table])), None)
                if table and self._format.is_sound(table, row):
                    insert = f"INSERT OR IGNORE INTO {table} VALUES ({', '.join('?' * len(row))})"
                    count += copy.execute(insert, row).rowcount
        return count

    def _is_ours(self, connection: sqlite3.Connection) -> bool:
        """False if it is blank. Anything else is refused."""
        application_id, version, tables = connection.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master)"
            " FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not (application_id or version or tables):
            return False
        if application_id != self._format.application_id:
            raise EarmarkError(f"{self.path} is not an Earmark {self._format.name}.")
        if version > self._format.version:
            raise EarmarkError(
                f"{self.path} has format {version}, and this Earmark reads up to "
                f"{self._format.version}. Update Earmark."
            )
        return True

    def _complete(self, connection: sqlite3.Connection) -> None:
        if not self._is_ours(connection):
            connection.execute(f"PRAGMA application_id = {self._format.application_id}")
            connection.execute(f"PRAGMA user_version = {self._format.version}")
        for name, columns in self._format.tables.items():
            connection.execute(f"CREATE TABLE IF NOT EXISTS {name} ({columns})")
        for extra in self._format.extras:
            connection.execute(f"CREATE {extra}")

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            # Text that is not UTF-8 is found by Python, which gives it no code.
            is_garbled = str(error).startswith("Could not decode")
            if is_garbled or getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise DamagedError(f"{self.path} is damaged ({error}).") from error
            cause = getattr(error, "strerror", None) or error
            raise EarmarkError(f"Cannot {verb} {self.path} ({cause}).") from error


@contextmanager
def _connect(path: Path | str) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(path, timeout=_PATIENCE_S, isolation_level=None)) as connection:
        connection.row_factory = sqlite3.Row
        connection.execute(f"PRAGMA cache_size = -{_CACHE_KB}")
        yield connection


def _fits(row: Sequence[Any], columns: Sequence[sqlite3.Row]) -> bool:
    return len(row) == len(columns) and all(map(_is_of_type, row, columns))


def _is_of_type(value: object, column: sqlite3.Row) -> bool:
    if value is None:
        return not column["notnull"]
    if isinstance(value, float) and not math.isfinite(value):
        return False
    return isinstance(value, _KINDS[column["type"]])
