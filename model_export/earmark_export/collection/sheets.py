"""Finds the audio that a folder's cue sheets describe, though it was converted or renamed since.

A sheet's names are only ever compared with the files that the walk found. None is opened.
"""

import os
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from earmark_export.collection.cue import Part, SheetError, SheetFile

AudioIn = Callable[[Path], Mapping[Path, int]]  # a folder's music files, and their sizes


class Layout(NamedTuple):
    """How one file divides into tracks."""

    origin: str  # the sheet, as a message names it
    parts: Sequence[Part]
    may_be_stale: bool = False  # so it is no fault if it does not fit the audio


class _Orphan(NamedTuple):
    sheet: Path
    file: SheetFile
    track_count: int  # of the whole sheet


class SheetMatcher:
    """`layouts` are by audio file, and `problems` by sheet."""

    def __init__(
        self,
        folder: Path,
        sheets: Mapping[Path, Sequence[SheetFile]],
        audio_in: AudioIn,
        roots: Sequence[Path],
    ) -> None:
        self.layouts: dict[Path, Layout] = {}
        self.problems: dict[Path, SheetError] = {}
        self._folder, self._audio_in, self._roots = folder, audio_in, roots
        self._beside = audio_in(folder)
        self._by_stem = {folder: _by_stem(self._beside)}
        orphans: list[_Orphan] = []
        # Of several sheets for one file, one that names it exactly is the likeliest to be current.
        for sheet in sorted(sheets, key=lambda one: not self._names_exactly(sheets[one])):
            orphans += self._match_names(sheet, sheets[sheet])
        self._match_leftovers(orphans)

    def _names_exactly(self, files: Sequence[SheetFile]) -> bool:
        return all(self._folder / file.name in self._beside for file in files)

    def _match_names(self, sheet: Path, files: Sequence[SheetFile]) -> Iterator[_Orphan]:
        track_count = sum(len(file.parts) for file in files)
        for file in files:
            named = Path(os.path.normpath(self._folder / file.name.replace("\\", "/")))
            if named.parent not in self._by_stem:
                self._by_stem[named.parent] = _by_stem(self._audio_in(named.parent))
            here, there = self._by_stem[self._folder], self._by_stem[named.parent]
            as_named = there.get(_key(named.stem), [])
            is_exact = _key(named.name) in (_key(path.name) for path in as_named)
            # Album.cue and Album.flac.cue both go with Album.flac.
            stems = (sheet.stem, Path(sheet.stem).stem) if len(files) == 1 and not is_exact else ()
            as_sheet = next(filter(None, (here.get(_key(stem)) for stem in stems)), None)
            if found := as_sheet or as_named or here.get(_key(named.stem)):
                may_be_stale = not is_exact and len(self._beside) >= track_count
                for path in found:
                    self.layouts.setdefault(path, Layout(str(sheet), file.parts, may_be_stale))
            elif not any(map(named.is_relative_to, self._roots)):
                cause = f"{file.name[:200]!r} is outside the folders that are exported"
                self.problems.setdefault(sheet, SheetError(file.line, cause))
            else:
                yield _Orphan(sheet, file, track_count)

    def _match_leftovers(self, orphans: Sequence[_Orphan]) -> None:
        """Files that were renamed keep their order, and an album's image outweighs its extras."""
        distinct: dict[object, _Orphan] = {}
        for orphan in sorted(orphans, key=lambda one: _natural(one.sheet)):
            distinct.setdefault((orphan.file.name, *(p.start_s for p in orphan.file.parts)), orphan)
        left = sorted(self._beside.keys() - self.layouts.keys(), key=_natural)
        if len(distinct) == 1 and len(left) > 1 and len(left) != orphans[0].track_count:
            sizes = [self._beside[path] for path in left]
            left = [path for path in left if 2 * self._beside[path] > sum(sizes)]
        if len(distinct) == len(left):
            for path, (sheet, file, track_count) in zip(left, distinct.values(), strict=True):
                self.layouts[path] = Layout(
                    str(sheet), file.parts, len(self._beside) >= track_count
                )
            return
        for sheet, file, track_count in distinct.values():
            if len(self._beside) < track_count:  # or else its tracks are separate files by now
                cause = f"no audio file is found for {file.name[:200]!r}"
                self.problems.setdefault(sheet, SheetError(file.line, cause))


def _by_stem(paths: Mapping[Path, int]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for path in paths:
        found.setdefault(_key(path.stem), []).append(path)
    return found


def _key(name: str) -> str:
    """File systems differ in letter case, and in how they spell an accent."""
    return unicodedata.normalize("NFC", name).casefold()


def _natural(path: Path) -> str:
    """Puts CD2 before CD10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), _key(path.name))
