"""A versioned SQLite file that is open only while it is used."""

import itertools
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from earmark.errors import EarmarkError

_log = logging.getLogger(__name__)
_CACHE_KB = 64
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


@dataclass(frozen=True)
class Format:
    name: str
    application_id: int
    version: int
    schema: tuple[str, ...]


class DamagedError(EarmarkError):
    """SQLite cannot make sense of the file."""


class Store:
    """Every failure is an EarmarkError. A newer or foreign file is never changed."""

    def __init__(self, path: Path, format: Format) -> None:
        self.path = path
        self._format = format

    def read(self, query: str, *values: object) -> list[sqlite3.Row]:
        """The query's rows; none if nothing was ever written."""
        with self._explained("read"):
            if not self.path.exists():
                return []
            with self._connect() as connection:
                return (
                    connection.execute(query, values).fetchall() if self._ours(connection) else []
                )

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction, which is on the disk when the block ends."""
        try:
            with self._explained("write"):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                with self._connect() as connection:
                    # Under FULL, a power cut can bring the journal back and undo a commit.
                    connection.execute("PRAGMA synchronous = EXTRA")
                    connection.execute("BEGIN IMMEDIATE")
                    if not self._ours(connection):
                        self._create(connection)
                    yield connection
                    connection.execute("COMMIT")
        except DamagedError:
            self.set_aside()
            raise

    def set_aside(self) -> Path:
        """Make way for a new file, and return where the damaged one is kept."""
        names = (Path(f"{self.path}.damaged-{number}") for number in itertools.count(1))
        with self._explained("rename"):
            kept = self.path.rename(next(name for name in names if not name.exists()))
        _log.warning("The damaged %s is kept as %s.", self._format.name, kept)
        return kept

    @contextmanager
    def _connect(self) -> Iterator[sqlite3.Connection]:
        with closing(sqlite3.connect(self.path, isolation_level=None)) as connection:
            connection.row_factory = sqlite3.Row
            connection.execute(f"PRAGMA cache_size = -{_CACHE_KB}")
            yield connection

    def _ours(self, connection: sqlite3.Connection) -> bool:
        """True if it has our tables, and False if it is blank."""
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

    def _create(self, connection: sqlite3.Connection) -> None:
        connection.execute(f"PRAGMA application_id = {self._format.application_id}")
        connection.execute(f"PRAGMA user_version = {self._format.version}")
        for statement in self._format.schema:
            connection.execute(statement)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                advice = "`sqlite3 FILE .recover` may save its rows."
                raise DamagedError(f"{self.path} is damaged ({error}). {advice}") from error
            cause = getattr(error, "strerror", None) or error
            raise EarmarkError(f"Cannot {verb} {self.path} ({cause}).") from error
