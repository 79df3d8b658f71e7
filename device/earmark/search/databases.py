"""Several databases, searched as one."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from earmark.database.reader import Database
from earmark.search.library import combine, partition


class Databases:
    """The first that has tracks decides the model. Closing them is left to whoever opened them."""

    def __init__(self, databases: Iterable[Database]) -> None:
        self.parts, self.left_out = partition(list(databases))
        self.library = combine(self.parts)
        self.id = self.parts[0].id if self.parts else ""

    def __len__(self) -> int:
        return sum(map(len, self.parts))

    @property
    def damage(self) -> list[str]:
        """A sentence for each damaged file found so far."""
        return [f"in {part.folder}, {problem}" for part in self.parts for problem in part.problems]

    @property
    def mismatches(self) -> list[str]:
        """A sentence for each database that cannot be searched with the others."""
        return [
            f"{each.folder} is not searched, because it was made with another model than "
            f"{self.parts[0].folder}. Export it again with that one's."
            for each in self.left_out
        ]

    def cover(self, cover_id: str) -> bytes | None:
        return next(filter(None, (part.cover(cover_id) for part in self.parts)), None)


@contextlib.contextmanager
def open_databases(folders: Iterable[Path]) -> Iterator[Databases]:
    with contextlib.ExitStack() as stack:
        yield Databases([stack.enter_context(Database(folder)) for folder in distinct(folders)])


def distinct(folders: Iterable[Path]) -> list[Path]:
    """The folders, less any that is an earlier one by another path."""
    found: dict[str, Path] = {}
    for folder in folders:
        found.setdefault(os.path.realpath(folder), folder)
    return list(found.values())
