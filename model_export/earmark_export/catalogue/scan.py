"""Sets the files on disk, with their sheets and pictures, beside the files in the catalogue."""

import hashlib
import json
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

from earmark import __version__
from earmark.charsets import decode_text
from earmark.errors import EarmarkError
from earmark_export.catalogue.files import at_or_below, file_key, to_path
from earmark_export.catalogue.settings import TagEncodings
from earmark_export.collection.cue import Part, SheetFile, check_sheet_size, parse_sheet
from earmark_export.collection.sheets import Layout, SheetMatcher
from earmark_export.collection.tags import Glance, read_glance
from earmark_export.collection.walk import (
    Found,
    FoundSheet,
    PassedOver,
    Stamp,
    Unreachable,
    Walk,
    cause_of,
)
from earmark_export.workers.extractor import Task, ignored

# A recipe is a digest of all that a file's record depends on, beside the file itself. Raise this
# when more is to be read from files: the next export then reads their tags again.
_READER_VERSION = 2

_FOUND = """
CREATE TEMP TABLE found (
    folder, path, directory, volume, size, modified_ns, changed_ns, pictures, layout, recipe,
    digest, state DEFAULT 'pending', PRIMARY KEY (folder, path)) WITHOUT ROWID
"""
# A later release may be able to read a file that was skipped.
_COMPARE = """
UPDATE found SET (digest, state) = (SELECT digest, CASE
        WHEN recipe IS NOT found.recipe OR volume != found.volume THEN 'pending'
        WHEN digest IS NULL THEN iif(release = ?, 'skipped', 'pending')
        WHEN EXISTS (SELECT 1 FROM parts WHERE folder = found.folder AND path = found.path
            AND NOT is_known(digest)) THEN 'pending'
        ELSE 'unchanged' END
    FROM files WHERE folder = found.folder AND path = found.path)
WHERE EXISTS (SELECT 1 FROM files WHERE folder = found.folder AND path = found.path
    AND size = found.size AND modified_ns = found.modified_ns AND changed_ns = found.changed_ns)
"""
# Biggest first, so that no core is left with a long file at the end. Those whose audio is known go
# by album, so that its picture is shrunk once.
_QUEUE = """
CREATE TEMP TABLE queue AS
SELECT folder, path, volume, pictures, layout, digest, size, modified_ns, changed_ns FROM found
WHERE state = 'pending' ORDER BY iif(digest IS NULL OR layout NOT NULL, size, 0) DESC, folder, path
"""


class Scan:
    """One walk, held in the temporary table `found` so that it takes no memory."""

    def __init__(
        self,
        catalogue: Connection,
        walk: Walk,
        known: frozenset[str],
        *,
        encodings: TagEncodings,
        wants_covers: bool,
    ) -> None:
        self._catalogue, self._encodings, self._wants_covers = catalogue, encodings, wants_covers
        self.unreachable: list[Unreachable] = []
        self.passed_over: Counter[str] = Counter()
        self.unwanted_count = 0  # files that the catalogue had, in what is now passed over
        self.notes: list[str] = []
        self.doubts: dict[Path, str] = {}  # the sheets whose encoding is a guess, and the guess
        self._glanced_at: set[Path] = set()
        catalogue.execute(_FOUND)
        sheets: dict[Path, list[FoundSheet]] = defaultdict(list)
        for item in walk:
            match item:
                case Found():
                    self._add(item)
                case FoundSheet():
                    sheets[item.path.parent].append(item)
                case Unreachable():
                    self.unreachable.append(item)
                case PassedOver():
                    self._pass_over(item)
        self._match_sheets(sheets, walk.folders)
        catalogue.create_function("is_known", 1, known.__contains__)
        catalogue.execute(_COMPARE, [__version__])

    def count(self, state: str) -> tuple[int, int]:
        """How many files are "unchanged", "skipped" or "pending", and their size."""
        return self._catalogue.execute(
            "SELECT count(*), coalesce(sum(size), 0) FROM found WHERE state = ?", [state]
        ).fetchone()

    def pending(self) -> Iterator[Task]:
        self._catalogue.execute(_QUEUE)
        # One query each: while a cursor is open, SQLite lets its write-ahead log grow and grow.
        for number in range(self.count("pending")[0]):
            ((folder, path, volume, pictures, layout, digest, *stamp),) = self._catalogue.execute(
                "SELECT * FROM queue WHERE rowid = ?", [number + 1]
            )
            places = to_path(folder), to_path(folder, path), to_path(volume)
            stamped = tuple((Path(one), Stamp(*rest)) for one, rest in json.loads(pictures or "[]"))
            if layout:
                origin, parts = json.loads(layout)
                layout = Layout(origin, [Part(*part) for part in parts])
            yield Task(Found(*places, Stamp(*stamp), stamped), digest, layout)

    def _add(self, file: Found) -> None:
        has_pictures = self._wants_covers and file.pictures
        pictures = json.dumps(file.pictures, default=os.fspath) if has_pictures else None
        places = os.fsencode(os.path.dirname(file.path)), os.fsencode(file.volume)  # noqa: PTH120
        recipe = _digest(f"{_READER_VERSION} {self._wants_covers} {pictures}")
        self._catalogue.execute(
            "INSERT INTO found VALUES (?, ?, ?, ?, ?, ?, ?, ?, NULL, ?, NULL, 'pending')",
            [*file_key(file.folder, file.path), *places, *file.stamp, pictures, recipe],
        )

    def _pass_over(self, item: PassedOver) -> None:
        self.passed_over[item.kind] += 1
        if item.is_unwanted:  # or a folder with nothing else in it would seem to be away
            condition, *values = at_or_below(item.folder, item.path)
            self.unwanted_count += self._catalogue.execute(
                f"DELETE FROM files WHERE digest NOT NULL AND {condition}", values
            ).rowcount

    def _match_sheets(self, sheets: dict[Path, list[FoundSheet]], roots: list[Path]) -> None:
        catalogue = self._catalogue
        if sheets:
            catalogue.execute("CREATE INDEX temp.found_by_directory ON found (directory)")
        for directory, beside in sheets.items():
            parsed = {sheet.path: files for sheet in beside if (files := self._parse(sheet))}
            matcher = SheetMatcher(
                directory, parsed, audio_in=self._audio_in, glance_at=self._glance_at, roots=roots
            )
            self.notes += [ignored(*problem) for problem in matcher.problems.items()]
            for path, layout in matcher.layouts.items():
                text = json.dumps(layout)
                catalogue.executemany(
                    "UPDATE found SET layout = ?, recipe = recipe || ?"
                    " WHERE folder = ? AND path = ? AND layout IS NULL",
                    [
                        (text, _digest(text), *file_key(root, path))
                        for root in roots
                        if path.is_relative_to(root)
                    ],
                )
        self._keep_only("sheets", (sheet.path for beside in sheets.values() for sheet in beside))
        self._keep_only("glances", self._glanced_at)

    def _keep_only(self, table: str, paths: Iterable[Path]) -> None:
        kept = set(map(os.fsencode, paths))
        rows = self._catalogue.execute(f"SELECT path FROM {table}")
        gone = [row for row in rows if row[0] not in kept]
        self._catalogue.executemany(f"DELETE FROM {table} WHERE path = ?", gone)

    def _audio_in(self, directory: Path) -> list[Path]:
        rows = self._catalogue.execute(
            "SELECT folder, path FROM found WHERE directory = ?", [os.fsencode(directory)]
        )
        return [to_path(*row) for row in rows]

    def _glance_at(self, path: Path) -> Glance:
        """Through the table `glances`, so that an unchanged file is not opened again."""
        self._glanced_at.add(path)
        name, encoding = os.fsencode(path), self._encodings.of(path.parent)
        last = self._catalogue.execute(
            "SELECT recipe, glance FROM glances WHERE path = ?", [name]
        ).fetchone()
        with suppress(OSError):  # it may pass, so whatever was known of the file stands
            recipe = json.dumps([_READER_VERSION, Stamp.of(path), encoding])
            if last is None or last[0] != recipe:
                is_file = path.is_file()  # opening a named pipe would block
                last = recipe, json.dumps(read_glance(path, encoding) if is_file else ({}, None))
                self._catalogue.execute("REPLACE INTO glances VALUES (?, ?, ?)", [name, *last])
        return Glance(*json.loads(last[1])) if last else Glance({}, None)

    def _parse(self, sheet: FoundSheet) -> list[SheetFile]:
        """Through the table `sheets`, since detecting an encoding takes a few milliseconds."""
        name, encoding = os.fsencode(sheet.path), self._encodings.of(sheet.path.parent)
        recipe = json.dumps([_READER_VERSION, sheet.stamp, encoding])
        last = self._catalogue.execute(
            "SELECT recipe, doubt, files FROM sheets WHERE path = ?", [name]
        ).fetchone()
        if last is None or last[0] != recipe:
            try:
                check_sheet_size(sheet.stamp.size)
                text, encoding, is_sure = decode_text(sheet.path.read_bytes(), encoding)
                last = recipe, None if is_sure else encoding, json.dumps(parse_sheet(text))
            except EarmarkError as error:
                self.notes.append(ignored(sheet.path, error))
                return []
            except OSError as error:  # it may pass, so whatever was known of the sheet stands
                self.notes.append(f"cannot read {sheet.path}: {cause_of(error)}")
                if last is None:
                    return []
            self._catalogue.execute("REPLACE INTO sheets VALUES (?, ?, ?, ?)", [name, *last])
        if last[1]:
            self.doubts[sheet.path] = last[1]
        return [
            SheetFile(name, line, [Part(*part) for part in parts])
            for name, line, parts in json.loads(last[2])
        ]


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]
