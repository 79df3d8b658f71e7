"""Where the tracks of one file lie, by a cue sheet, by FLAC's own form of one, or by chapters.

A track runs from its INDEX 01 to the next track's first index, so a pregap belongs to none.
`REM END mm:ss:ff` ends one sooner, as before a record's run-out.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import groupby, zip_longest
from pathlib import Path
from typing import NamedTuple

from earmark.errors import EarmarkError
from earmark_export.collection.tags import Fields, Tags, fields_to_tags

LARGEST_SHEET_BYTES = 1_000_000
MOST_TRACKS = 1_000

_FRAMES_PER_S = 75
_TIME = re.compile(r"([0-9]{1,5}):([0-5]?[0-9]):([0-6]?[0-9]|7[0-4])")
_FILE_TYPE = re.compile(r"\s+(WAVE?|MP3|AIFF|BINARY|MOTOROLA|FLAC|APE|WV|OGG|MP4)$", re.IGNORECASE)
_QUOTED = re.compile('["\u201c\u201e](.*)["\u201c\u201d]')
_FIELD_NAMES = {"performer": "artist", "songwriter": "composer"}
_OF_ONE_TRACK = ("title", "isrc")

_FLAC_CUESHEET = 5
_FLAC_TRACK = struct.Struct(">QB12sB13xB")  # offset, number, ISRC, flags, count of indexes
_FLAC_INDEX = struct.Struct(">QB3x")


class Part(NamedTuple):
    """The stretch of a file that is one track."""

    start_s: float
    stop_s: float | None  # None is the file's end
    tags: Tags
    line: int = 0  # of the sheet, where it gives the start

    @property
    def is_whole_file(self) -> bool:
        return not self.start_s and self.stop_s is None


class SheetFile(NamedTuple):
    name: str  # as the sheet has it
    line: int
    parts: list[Part]


class SheetError(EarmarkError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")


@dataclass
class _Track:
    number: int
    line: int
    is_audio: bool
    fields: Fields
    # A place is a file, counted among the sheet's, and seconds into it.
    first_index: tuple[int, float] | None = None
    start: tuple[int, float] | None = None
    end_s: float | None = None


@dataclass
class _Parser:
    album: Fields = field(default_factory=dict)
    files: list[SheetFile] = field(default_factory=lambda: [SheetFile("", 1, [])])
    tracks: list[_Track] = field(default_factory=list)
    track: _Track | None = None  # the one that is being described
    latest: tuple[int, float] = (0, 0.0)
    line: int = 0

    def read(self, command: str, rest: str) -> None:
        """A command that has no bearing on tracks or tags is ignored."""
        match command:
            case "file":
                name = _unquoted(rest if _QUOTED.match(rest) else _FILE_TYPE.sub("", rest))
                self.files.append(SheetFile(name, self.line, []))
                if self.track and self.track.start:  # or else its pregap was in the last file
                    self.track = None
            case "track":
                self._begin_track(*_first_word(rest))
            case "index":
                self._index(*_first_word(rest))
            case "title" | "performer" | "songwriter" | "isrc":
                self._tag(command, rest)
            case "rem":
                name, value = _first_word(rest)
                if name == "end" and self.track and self.track.start and _TIME.fullmatch(value):
                    _, self.track.end_s = self._place(value)
                elif name in ("date", "genre", "discnumber", "composer", "label"):
                    self._tag(name, value)

    def _tag(self, name: str, value: str) -> None:
        name, texts = _FIELD_NAMES.get(name, name), [_unquoted(value)]
        if not texts[0]:
            return
        if self.track:
            self.track.fields[name] = texts
        elif name in _OF_ONE_TRACK:
            self.album |= {"album": texts} if name == "title" else {}
        else:
            self.album |= {name: texts} | ({"albumartist": texts} if name == "artist" else {})

    def _begin_track(self, number: str, kind: str) -> None:
        if not re.fullmatch("[0-9]{1,4}", number):
            raise SheetError(self.line, "TRACK has no number")
        if len(self.tracks) == MOST_TRACKS:
            raise SheetError(self.line, f"it has more tracks than the limit of {MOST_TRACKS:,}")
        is_audio = not kind.upper().startswith(("MODE", "CDI"))
        self.track = _Track(int(number), self.line, is_audio, self.album | {"track": [number]})
        self.tracks.append(self.track)

    def _index(self, number: str, time: str) -> None:
        track = self.track or (self.tracks[-1] if self.tracks else None)
        if track is None or not re.fullmatch("[0-9]{1,3}", number):
            raise SheetError(self.line, "INDEX needs a number, and a TRACK before it")
        if int(number) > 1:
            return
        if track.start:
            raise SheetError(self.line, f"track {track.number} has an INDEX 01 already")
        place = self._place(time)
        track.first_index = track.first_index or place
        if int(number) == 1:
            track.start, track.line = place, self.line

    def _place(self, time: str) -> tuple[int, float]:
        if not (found := _TIME.fullmatch(time)):
            raise SheetError(self.line, f"{time[:20]!r} is not minutes:seconds:frames, as 04:30:74")
        minutes, seconds, frames = map(int, found.groups())
        place = len(self.files) - 1, 60 * minutes + seconds + frames / _FRAMES_PER_S
        if place < self.latest:
            raise SheetError(self.line, f"{time} is earlier than the time before it")
        self.latest = place
        return place

    def finish(self) -> list[SheetFile]:
        for track, following in zip_longest(self.tracks, self.tracks[1:]):
            if not track.is_audio:
                continue
            if track.start is None:
                raise SheetError(track.line, f"track {track.number} has no INDEX 01")
            (file, start_s), stop_s = track.start, track.end_s
            if stop_s is None and following and following.first_index:
                next_file, next_s = following.first_index
                # Where each track has a file, that ends in the next one's pregap, and stays whole.
                is_alone = not start_s and following.start and following.start[0] != file
                stop_s = next_s if next_file == file and not is_alone else None
            if stop_s == start_s:
                raise SheetError(track.line, f"track {track.number} has no length")
            part = Part(start_s, stop_s, fields_to_tags(track.fields), track.line)
            self.files[file].parts.append(part)
        if not self.tracks:
            raise SheetError(self.line, "it ends with no TRACK")
        return [file for file in self.files if file.parts]


def check_sheet_size(size: int) -> None:
    if size > LARGEST_SHEET_BYTES:
        raise EarmarkError(f"it is larger than the limit of {LARGEST_SHEET_BYTES // 10**6} MB")


def parse_sheet(text: str) -> list[SheetFile]:
    """The files that hold audio tracks."""
    check_sheet_size(len(text))
    parser = _Parser()
    for line in re.split("\r\n|[\r\n]", text.replace("\0", "").strip("\ufeff\x1a").rstrip()):
        parser.line += 1
        parser.read(*_first_word(line))
    return parser.finish()


def _first_word(text: str) -> tuple[str, str]:
    word, rest = [*text.split(maxsplit=1), "", ""][:2]
    return word.lower(), rest.strip()


def _unquoted(text: str) -> str:
    """The format has no escapes, so quotes within the outermost are part of the text."""
    return (quoted[1] if (quoted := _QUOTED.match(text)) else text.removeprefix('"')).strip()


def chapters_to_parts(chapters: Sequence[tuple[float, Tags]]) -> list[Part]:
    """Each lasts until the next. A lone chapter divides nothing."""
    if len(chapters) > MOST_TRACKS:
        raise EarmarkError(f"it has more chapters than the limit of {MOST_TRACKS:,}")
    by_start = groupby(sorted(chapters, key=lambda one: one[0]), lambda one: max(one[0], 0))
    starts = {start_s: list(group)[-1][1] for start_s, group in by_start}
    return [
        Part(start_s, stop_s, {"track_number": number} | starts[start_s])
        for number, (start_s, stop_s) in enumerate(zip_longest(starts, list(starts)[1:]), 1)
        if len(starts) > 1
    ]


def read_flac_cuesheet(path: Path) -> list[Part]:
    """The parts in a FLAC file's CUESHEET block, which has no titles."""
    rate_hz = 0
    with path.open("rb") as file:
        is_last = file.read(4) != b"fLaC"
        while not is_last and len(header := file.read(4)) == 4:
            is_last, kind, size = header[0] >= 0x80, header[0] & 0x7F, int.from_bytes(header[1:])
            if kind == _FLAC_CUESHEET and rate_hz:
                try:
                    parts = list(_flac_parts(file.read(size), rate_hz))
                except (struct.error, IndexError, ValueError):
                    raise EarmarkError("its CUESHEET block is damaged") from None
                return parts if len(parts) > 1 else []
            if kind == 0:
                rate_hz = int.from_bytes(file.read(size)[10:13]) >> 4
            else:
                file.seek(size, 1)
    return []


def _flac_parts(block: bytes, rate_hz: int) -> Iterator[Part]:
    place, tracks = 396, []
    for _ in range(block[place - 1] - 1):  # the last is the lead-out
        offset, number, isrc, flags, count = _FLAC_TRACK.unpack_from(block, place)
        place += _FLAC_TRACK.size
        indexes = _FLAC_INDEX.iter_unpack(
            block[place : (place := place + count * _FLAC_INDEX.size)]
        )
        times = {index: (offset + after) / rate_hz for after, index in indexes}
        fields = {"track": [str(number)], "isrc": [isrc.decode("latin-1")]}
        tracks.append((min(times.values()), times.get(1), flags < 0x80, fields_to_tags(fields)))
    for (_, start_s, is_audio, tags), following in zip_longest(tracks, tracks[1:]):
        if is_audio and start_s is not None:
            if following and following[0] <= start_s:
                raise ValueError("out of order")
            yield Part(start_s, following[0] if following else None, tags)
