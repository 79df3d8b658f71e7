"""Sets the files on disk beside the files in the catalogue."""

from collections.abc import Iterator
from sqlite3 import Connection

from earmark import __version__
from earmark_export.catalogue.columns import file_columns, to_path
from earmark_export.collection.walk import Found, Stamp, Unreachable, Walk


class Survey:
    """One walk, held in the temporary table `found` so that it takes no memory."""

    def __init__(self, catalogue: Connection, walk: Walk, known: frozenset[str]) -> None:
        self._catalogue = catalogue
        self.unreachable: list[Unreachable] = []
        catalogue.execute(
            "CREATE TEMP TABLE found (folder, path, volume, size, modified_ns, changed_ns, state,"
            " PRIMARY KEY (folder, path)) WITHOUT ROWID"
        )
        for item in walk:
            if isinstance(item, Unreachable):
                self.unreachable.append(item)
            else:
                catalogue.execute(
                    "INSERT INTO found VALUES (?, ?, ?, ?, ?, ?, ?)",
                    [*file_columns(item), self._state(item, known)],
                )

    def count(self, state: str) -> tuple[int, int]:
        """How many files are "unchanged", "skipped" or "pending", and their size."""
        return self._catalogue.execute(
            "SELECT count(*), coalesce(sum(size), 0) FROM found WHERE state = ?", [state]
        ).fetchone()

    def pending(self) -> Iterator[Found]:
        """Biggest first, so that no core is left with a long file at the end."""
        self._catalogue.execute(
            "CREATE TEMP TABLE queue AS SELECT folder, path, volume, size, modified_ns, changed_ns"
            " FROM found WHERE state = 'pending' ORDER BY size DESC"
        )
        # One query each: while a cursor is open, SQLite lets its write-ahead log grow and grow.
        for number in range(self.count("pending")[0]):
            ((folder, path, volume, *stamp),) = self._catalogue.execute(
                "SELECT * FROM queue WHERE rowid = ?", [number + 1]
            )
            yield Found(to_path(folder), to_path(folder, path), to_path(volume), Stamp(*stamp))

    def _state(self, file: Found, known: frozenset[str]) -> str:
        folder, path, *details = file_columns(file)
        row = self._catalogue.execute(
            "SELECT digest, release, volume, size, modified_ns, changed_ns FROM files"
            " WHERE folder = ? AND path = ?",
            [folder, path],
        ).fetchone()
        if row is None or list(row[2:]) != details:
            return "pending"
        digest, release = row[:2]
        if digest is None:  # a later release may be able to read it
            return "skipped" if release == __version__ else "pending"
        return "unchanged" if digest in known else "pending"
