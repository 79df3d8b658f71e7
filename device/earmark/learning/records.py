"""The folder of learned records: a folder for each album, and two ordinary files for each side.

    records/Artist - Album/Side 1.flac, Side 1.cue, cover.jpg
    db/, catalogue-*.sqlite    what export-db made of them

The sheets are the only record of what an album is called, so a person may correct them.
"""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from earmark.charsets import decode_text
from earmark.disk import replace_file
from earmark.errors import EarmarkError
from earmark.text import fold, printable

MOST_TRACKS = 99  # of an album, since a cue sheet has two digits for them
LONGEST_NAME = 200

_FRAMES_PER_S = 75
_LARGEST_SHEET_BYTES = 1 << 20
_LINE = re.compile(r"^[ \t]*(REM END|INDEX 0?[01]|FILE|TRACK|TITLE|PERFORMER)[ \t]+(.*)$", re.I)
_REMARK = re.compile(r"[ \t]*(REM|PERFORMER|SONGWRITER|ISRC|CATALOG)[ \t]", re.I)
_PICTURES = {b"\xff\xd8\xff": "cover.jpg", b"\x89PNG": "cover.png"}


class Cut(NamedTuple):
    title: str
    start_s: float
    end_s: float
    remarks: tuple[str, ...] = ()  # such as its own PERFORMER


@dataclass(frozen=True)
class Side:
    sheet: Path
    artist: str
    album: str
    first_number: int
    tracks: tuple[Cut, ...]
    remarks: tuple[str, ...] = ()  # lines that a person has added, such as REM DATE
    named_audio: Path | None = None  # the file that its sheet names, if that is there

    @property
    def audio(self) -> Path:
        return self.named_audio or self.sheet.with_suffix(".flac")

    @property
    def id(self) -> str:
        return f"{self.sheet.parent.name}/{self.sheet.stem}"

    def to_json(self) -> dict[str, Any]:
        tracks = [
            {"number": number, "title": title, "start": round(start_s, 2), "end": round(end_s, 2)}
            for number, (title, start_s, end_s, _) in enumerate(self.tracks, self.first_number)
        ]
        names = {"artist": self.artist, "album": self.album, "side": self.sheet.stem}
        return {"id": self.id, **names, "tracks": tracks}

    def write(self) -> None:
        if self.first_number + len(self.tracks) - 1 > MOST_TRACKS:
            raise EarmarkError(f"an album can have {MOST_TRACKS} tracks at most.")
        lines = [f'PERFORMER "{self.artist}"', f'TITLE "{self.album}"', *self.remarks]
        lines.append(f'FILE "{self.audio.name}" WAVE')
        gap_s = 0.0
        for number, (title, start_s, end_s, remarks) in enumerate(self.tracks, self.first_number):
            name = title or f"Track {number}"
            lines += [f"  TRACK {number:02} AUDIO", f'    TITLE "{name}"', *remarks]
            if _spell(gap_s) != _spell(start_s):
                lines.append(f"    INDEX 00 {_spell(gap_s)}")
            lines.append(f"    INDEX 01 {_spell(start_s)}")
            gap_s = end_s
        lines.append(f"    REM END {_spell(gap_s)}")
        replace_file(self.sheet, "\n".join([*lines, ""]).encode())


class Records:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.music = folder / "records"
        self.database = folder / "db"

    def sides(self) -> list[Side]:
        sheets = self.music.glob("[!.]*/*.cue")
        sides = filter(lambda side: side.audio.exists(), map(_read_sheet, sheets))
        return sorted(sides, key=lambda side: (fold(side.sheet.parent.name), side.first_number))

    def audio_files(self) -> set[Path]:
        return set(self.music.glob("[!.]*/*.flac"))

    def side(self, side_id: object) -> Side:
        """The id is only ever compared, so it cannot lead out of the folder."""
        if found := [side for side in self.sides() if side.id == side_id]:
            return found[0]
        raise EarmarkError("there is no such side. It may have been forgotten.")

    def album(self, artist: str | None, album: str) -> list[Side]:
        return [
            side
            for side in self.sides()
            if fold(side.album) == fold(album) and fold(artist or side.artist) == fold(side.artist)
        ]

    def next_side(self, artist: str, album: str) -> Side:
        """A side with no tracks yet, that joins its album or begins one."""
        if not (earlier := self.album(artist, album)):
            stem = _file_name(f"{artist} - {album}")
            names = (f"{stem} ({number})" if number > 1 else stem for number in count(1))
            folders = (self.music / name for name in names)
            folder = next(each for each in folders if not any(each.glob("*.flac")))
            return Side(folder / "Side 1.cue", artist, album, 1, ())
        last = earlier[-1]
        sheets = (last.sheet.with_name(f"Side {number}.cue") for number in count(len(earlier) + 1))
        taken = {side.sheet for side in earlier}
        sheet = next(s for s in sheets if not (s in taken or s.with_suffix(".flac").exists()))
        return Side(sheet, last.artist, last.album, last.first_number + len(last.tracks), ())

    def recut(self, side: Side, tracks: Sequence[Cut]) -> None:
        """Give a side other tracks, and move the numbers of its album's later sides along."""
        shift = len(tracks) - len(side.tracks)
        album = self.album(side.artist, side.album)
        if shift + sum(len(each.tracks) for each in album) > MOST_TRACKS:
            raise EarmarkError(f"an album can have {MOST_TRACKS} tracks at most.")
        kept = (track._replace(remarks=_remarks_at(side, track)) for track in tracks)
        replace(side, tracks=tuple(kept)).write()
        for later in album[album.index(side) + 1 :] if shift else []:
            text = re.sub(  # in place, which keeps whatever a person has added
                r'(?im)^([ \t]*(?:TRACK[ \t]+|TITLE "Track (?=\d+")))(\d+)',
                lambda line: line[1] + str(int(line[2]) + shift).zfill(1 if '"' in line[1] else 2),
                _read_text(later.sheet),
            )
            replace_file(later.sheet, text.encode())


def _remarks_at(side: Side, track: Cut) -> tuple[str, ...]:
    middle_s = (track.start_s + track.end_s) / 2
    return next((old.remarks for old in side.tracks if old.start_s <= middle_s <= old.end_s), ())


def remove_side(sheet: Path, audio: Path) -> None:
    """The last side takes the cover with it, but no file of a person's own."""
    audio.unlink(missing_ok=True)
    sheet.unlink(missing_ok=True)
    if not any(sheet.parent.glob("*.flac")):
        for name in _PICTURES.values():
            sheet.with_name(name).unlink(missing_ok=True)
        with contextlib.suppress(OSError):
            sheet.parent.rmdir()


def set_cover(side: Side, picture: bytes) -> None:
    name = cover_name(picture)
    replace_file(side.sheet.with_name(name), picture)
    for other in set(_PICTURES.values()) - {name}:
        side.sheet.with_name(other).unlink(missing_ok=True)


def cover_name(picture: bytes) -> str:
    for signature, name in _PICTURES.items():
        if picture.startswith(signature):
            return name
    raise EarmarkError("a cover must be a JPEG or PNG picture.")


def one_line(text: object, what: str) -> str:
    """A name as a sheet can hold it."""
    if not isinstance(text, str) or len(text) > LONGEST_NAME:
        raise EarmarkError(f"the {what} must be text of {LONGEST_NAME} characters at most.")
    return " ".join(printable(text).split())


def _file_name(name: str) -> str:
    """What every file system takes, and export-db does not pass over as hidden or a bin."""
    plain = re.sub(r'[<>:"/\\|?*]', "_", name).encode()[:180].decode(errors="ignore")
    return re.sub(r"^[.@#$_]", "-", plain).rstrip(". ")


def _read_text(sheet: Path) -> str:
    with sheet.open("rb") as file:
        return decode_text(file.read(_LARGEST_SHEET_BYTES)).text


def _read_sheet(sheet: Path) -> Side:
    """Only what `Side.write` writes. It is export-db that names a mistake in a sheet."""
    head: dict[str, str] = {}
    entries: list[dict[str, str]] = []
    remarks: list[list[str]] = [[]]  # the album's, and then each track's
    for line in re.split(r"[\r\n]+", _read_text(sheet)):
        found = _LINE.match(line)
        key = found[1].upper().replace("INDEX 0", "INDEX ") if found else None
        if key == "TRACK":
            entries.append({})
            remarks.append([])
        if found and key and not (entries and key == "PERFORMER"):
            (entries or [head])[-1][key] = re.sub(r'^"(.*)"$', r"\1", found[2].strip())
        elif _REMARK.match(line):
            remarks[-1].append(line)
    ends = [entry.get("INDEX 0") or entry.get("INDEX 1") for entry in entries[1:]]
    ends += [entry.get("REM END") or entry.get("INDEX 1") for entry in entries[-1:]]
    tracks = (
        Cut(entry.get("TITLE", ""), _seconds(entry.get("INDEX 1")), _seconds(end), tuple(own))
        for entry, end, own in zip(entries, ends, remarks[1:], strict=True)
    )
    number = re.match(r"\d{1,2}", entries[0]["TRACK"]) if entries else None
    names = head.get("PERFORMER", ""), head.get("TITLE", sheet.parent.name)
    file_name = re.sub(r'^"?(.*?)"?[ \t]+\w+$', r"\1", head.get("FILE", ""))
    audio = next((file for file in sheet.parent.glob("*.flac") if file.name == file_name), None)
    first_number = int(number[0]) if number else 1
    return Side(sheet, *names, first_number, tuple(tracks), tuple(remarks[0]), audio)


def _spell(seconds: float) -> str:
    whole, frames = divmod(round(seconds * _FRAMES_PER_S), _FRAMES_PER_S)
    return f"{whole // 60:02}:{whole % 60:02}:{frames:02}"


def _seconds(time: str | None) -> float:
    parts = re.match(r"(\d{1,4}):(\d{1,2}):(\d{1,2})", time or "")
    return 60 * int(parts[1]) + int(parts[2]) + int(parts[3]) / _FRAMES_PER_S if parts else 0.0
