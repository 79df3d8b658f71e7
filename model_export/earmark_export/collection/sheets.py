"""Finds the audio that a folder's cue sheets describe, though it was converted or renamed since.

A sheet's names are only ever compared with the files that the walk found. None is opened.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

from earmark_export.collection.cue import Part, SheetError, SheetFile
from earmark_export.collection.evidence import Audio, Description
from earmark_export.collection.kinds import name_key
from earmark_export.collection.tags import Glance

Place = tuple[int, int]  # which of a series, and of how many


class Layout(NamedTuple):
    """How one file divides into tracks."""

    origin: str  # the sheet, as a message names it
    parts: Sequence[Part]


class _Entry(NamedTuple):
    """One FILE of a sheet."""

    sheet: Path
    file: SheetFile
    place: Place


class SheetMatcher:
    """`layouts` are by audio file, and `problems` by sheet. `audio_in` lists a folder's music."""

    def __init__(
        self,
        folder: Path,
        sheets: Mapping[Path, Sequence[SheetFile]],
        *,
        audio_in: Callable[[Path], Collection[Path]],
        glance_at: Callable[[Path], Glance],
        roots: Sequence[Path],
    ) -> None:
        self.layouts: dict[Path, Layout] = {}
        self.problems: dict[Path, SheetError] = {}
        self._folder, self._roots = folder, roots
        self._beside = set(audio_in(folder))
        self._stems_in = cache(lambda directory: _by_stem(audio_in(directory)))
        self._audio = cache(lambda path: Audio(path, glance_at(path)))
        # Of several sheets for one file, one that names it exactly is the likeliest to be current.
        entries = [
            _Entry(sheet, file, (index, len(sheets[sheet])))
            for sheet in sorted(sheets, key=lambda one: not self._names_exactly(sheets[one]))
            for index, file in enumerate(sheets[sheet])
        ]
        named = [(entry, self._find_by_name(entry)) for entry in entries]
        images = {path for entry, paths in named if len(entry.file.parts) > 1 for path in paths}
        self._songs = sorted(self._beside - images)
        for entry, paths in named:
            # An album's sheet outlives its image, whose name a title track may have taken.
            may_be_stale = len(entry.file.parts) > 1 and not self._names_exactly([entry.file])
            tracks = self._separate_tracks(entry, paths) if paths and may_be_stale else ()
            self._assign(entry, (path for path in paths if path not in tracks))
        found = {_identity(entry) for entry, paths in named if paths}
        orphans = {_identity(entry): entry for entry, _ in reversed(named)}
        self._match_leftovers([one for key, one in orphans.items() if key not in found][::-1])

    def _names_exactly(self, files: Sequence[SheetFile]) -> bool:
        return all(self._folder / file.name in self._beside for file in files)

    def _named_path(self, entry: _Entry) -> Path:
        return Path(os.path.normpath(self._folder / entry.file.name.replace("\\", "/")))

    def _find_by_name(self, entry: _Entry) -> list[Path]:
        named, sheet = self._named_path(entry), entry.sheet
        here = self._stems_in(self._folder)
        as_named = self._stems_in(named.parent).get(name_key(named.stem), [])
        is_exact = name_key(named.name) in (name_key(path.name) for path in as_named)
        # Album.cue and Album.flac.cue both go with Album.flac.
        stems = (sheet.stem, Path(sheet.stem).stem) if entry.place[1] == 1 and not is_exact else ()
        as_sheet = next(filter(None, (here.get(name_key(stem)) for stem in stems)), None)
        return as_sheet or as_named or here.get(name_key(named.stem), [])

    def _separate_tracks(self, entry: _Entry, named: Sequence[Path] = ()) -> set[Path]:
        """The files that its tracks have become, if most have, and any `named` is among them."""
        description, half = Description(entry.sheet, entry.file), len(entry.file.parts) / 2

        def among(paths: Sequence[Path]) -> set[Path]:
            return description.tracks_among({path: self._audio(path) for path in paths})

        # The cheap tests come first, so that an ordinary image and its neighbours are not read.
        if len(self._songs) + len(named) <= half or (named and not among(named)):
            return set()
        tracks = among([*self._songs, *named])
        return tracks if len(tracks) > half else set()

    def _assign(self, entry: _Entry, paths: Iterable[Path]) -> None:
        for path in paths:
            self.layouts.setdefault(path, Layout(str(entry.sheet), entry.file.parts))

    def _match_leftovers(self, orphans: Sequence[_Entry]) -> None:
        """A wrong pairing is worse than none, so a tie pairs nothing."""
        if not orphans:
            return
        # The encodings of one album share a stem.
        left = _by_stem(self._beside - self.layouts.keys())
        places = _places_in_series(left)
        scores: dict[tuple[int, str], int] = {}
        for index, orphan in enumerate(orphans):
            # An absolute path only says where the audio once was. A relative one still holds.
            if self._is_outside(orphan) and not PureWindowsPath(orphan.file.name).root:
                continue
            description = Description(orphan.sheet, orphan.file)
            tracks = self._separate_tracks(orphan) if len(orphan.file.parts) > 1 else set()
            for stem, paths in left.items():
                is_in_order = places.get(stem) == orphan.place
                score = description.agreement(self._audio(min(paths)), is_in_order=is_in_order)
                if score is not None and tracks.isdisjoint(paths):
                    scores[index, stem] = score
        paired = dict(_clear_pairs(scores))
        for index, orphan in enumerate(orphans):
            if index in paired:
                self._assign(orphan, left[paired[index]])
            elif not self._separate_tracks(orphan):
                name = repr(orphan.file.name[:200])
                cause = f"no audio file is clearly the one for {name}"
                if self._is_outside(orphan):
                    cause = f"{name} is outside the folders that are exported"
                self.problems.setdefault(orphan.sheet, SheetError(orphan.file.line, cause))

    def _is_outside(self, entry: _Entry) -> bool:
        return not any(map(self._named_path(entry).is_relative_to, self._roots))


def _identity(entry: _Entry) -> tuple[object, ...]:
    """What copies of a sheet share, such as one for the WAV file and one for the FLAC."""
    name, _, parts = entry.file
    album = map(parts[0].tags.get, ("album", "disc_number"))
    stem = PureWindowsPath(name).stem if len(parts) == 1 else None
    return stem, *album, *(part.start_s for part in parts)


def _clear_pairs(scores: Mapping[tuple[int, str], int]) -> Iterator[tuple[int, str]]:
    """The best first, and of those each that has no equal for either of its members."""
    by_score = defaultdict(list)
    for pair, score in scores.items():
        by_score[score].append(pair)
    taken: set[int | str] = set()
    for score in sorted(by_score, reverse=True):
        pairs = [pair for pair in by_score[score] if taken.isdisjoint(pair)]
        counts = Counter[int | str](member for pair in pairs for member in pair)
        yield from (pair for pair in pairs if all(counts[member] == 1 for member in pair))
        taken.update(counts)


def _places_in_series(stems: Iterable[str]) -> dict[str, Place]:
    """Of the names that differ only in a number or a letter, as Side A and Side B do."""
    series = defaultdict(list)
    for stem in sorted(stems, key=_natural):
        series[re.sub(r"[0-9]+|\b[a-z]\b", "#", stem)].append(stem)
    return {
        stem: (index, len(members))
        for members in series.values()
        for index, stem in enumerate(members)
        if len(members) > 1
    }


def _by_stem(paths: Iterable[Path]) -> dict[str, list[Path]]:
    found: dict[str, list[Path]] = {}
    for path in paths:
        found.setdefault(name_key(path.stem), []).append(path)
    return found


def _natural(stem: str) -> str:
    """Puts CD2 before CD10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), stem)
