"""Reads a list of titles as people paste it from a sleeve or a catalogue site."""

import csv
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from earmark.errors import EarmarkError
from earmark.text import printable

LARGEST_LIST_BYTES = 64 << 10
MOST_TITLES = 99  # as many as a cue sheet can number

_LENGTH = (
    r"[(\[]?(?:(?P<h>\d):)?(?P<m>\d{1,2})(?::|['\u2019\u2032]|m ?)"
    r"(?P<s>[0-5]\d)[\"\u201d\u2033s]?[)\]]?"
)
_SEPARATOR = r"[\s,;|\u2013\u2014-]"
_DASH = r"[\u2013\u2014-]"
_POSITION_HEADER = r"#|no\.?|pos(?:ition)?|track"
_NO_TEXT_HEADER = re.compile(rf"{_POSITION_HEADER}|length|duration|time")
_ONLY_LENGTH = re.compile(_LENGTH)
_FINAL_LENGTH = re.compile(rf"(?:{_SEPARATOR}+|\.{{2,}}\s*|(?=[(\[])){_LENGTH}$")
_POSITION = re.compile(
    r"(?:track |#|\()?(?P<side>[A-H]{1,2}(?=[\d.\s)-]))?[-. ]?"
    r"(?:(?P<number>\d{1,2})(?P<part>(?:\.?(?-i:[a-z])|(?(side)\.\d|(?!)))(?=[.):]?(?:\s|$)))?)?"
    rf"(?:(?P<mark>[.):]+(?!\d){_SEPARATOR}*|\s*[\t,;|]\s*|\s*{_DASH}\s+)|\s*{_DASH}|\s+|\.|$)",
    re.IGNORECASE,
)
_INVISIBLE = re.compile(r"[\ufeff\u200b\x1a]|\x1b\[[\d;]*m")  # the last is a terminal's colour
_DISC = re.compile(r"\d[-.]\d{1,2}[.\s]")  # as in 1-03
_HEADING = re.compile(
    r"\W*(?:(?:side|seite|face|lado|disc|lp) (?:[a-h1-9]|one|two|three|four)|[a-h][- ]side"
    r"|track ?list(?:ing)?|total (?:length|time)\b.*"
    rf"|(?:\W*(?:{_POSITION_HEADER}))?\W*title\W+(?:length|duration|time))\W*",
    re.IGNORECASE,
)
_ROLE = re.compile(rf"\s{_DASH}\s")  # as in "Bass - Ana"
_CREDIT = re.compile(rf"{_ROLE.pattern}|(?:ed|en)[- ](?:by|at)\b|[\u00a9\u2117]", re.IGNORECASE)
_SURE_CREDIT = re.compile(r"\w-By\s")


class Title(NamedTuple):
    name: str
    length_s: float | None = None


@dataclass
class _Row:
    cells: list[str]
    length_s: float | None
    is_numbered: bool


def parse_titles(text: str) -> list[Title]:
    _check_size(len(text))
    lines, title_column = _without_headings(text)
    lines = _with_positions_joined(lines)
    positions = _positions(lines)
    rows = _without_notes(_rows(lines, positions), is_complete=_counts_up(positions.values()))
    if len(rows) > MOST_TITLES:
        raise EarmarkError(f"the list has {len(rows)} titles, and the limit is {MOST_TITLES}.")
    column = _first_varied_column(rows) if title_column is None else title_column
    return [Title(_tidy(row.cells[min(column, len(row.cells) - 1)]), row.length_s) for row in rows]


def _without_headings(text: str) -> tuple[list[str], int | None]:
    """Also the column of the titles, not counting positions and lengths, if a header names it."""
    lines, delimiter, title_column = [], "\t", None
    for raw in unicodedata.normalize("NFC", _INVISIBLE.sub("", text)).splitlines():
        if header := _header(raw):
            delimiter, title_column = header
            continue
        # A spreadsheet quotes a cell that holds its delimiter. A page's quotes need not pair up.
        cells = (
            raw.split("\t") if delimiter == "\t" else next(csv.reader([raw], delimiter=delimiter))
        )
        line = "\t".join(filter(None, map(_tidy, cells))).strip(" \t,;|\u2022`")
        if line and not _HEADING.fullmatch(_FINAL_LENGTH.sub("", line)):
            lines.append(line)
    return lines, title_column


def _header(line: str) -> tuple[str, int] | None:
    """A table's delimiter and its titles' column, if this line is its header."""
    for delimiter in "\t;,|":
        names = [name for cell in line.lower().split(delimiter) if (name := _tidy(cell))]
        texts = [name for name in names if not _NO_TEXT_HEADER.fullmatch(name)]
        if "title" in texts and (texts != names or "artist" in texts):
            return delimiter, texts.index("title")
    return None


def _with_positions_joined(lines: list[str]) -> list[str]:
    """Copied from a table, each position may come on a line of its own."""
    alone = {
        at: found
        for at, line in enumerate(lines)
        if (found := _position(line)) and found.end() == len(line)
    }
    have_titles = all(at + 1 < len(lines) and at + 1 not in alone for at in alone)
    if len(alone) < 2 or not have_titles or not _counts_up(alone.values()):
        return lines
    return [
        f"{lines[at - 1]}\t{line}" if at - 1 in alone else line
        for at, line in enumerate(lines)
        if at not in alone
    ]


def _positions(lines: list[str]) -> dict[int, re.Match[str]]:
    """By line, and judged by the whole list, so that "7 Seconds" among plain titles has none."""
    texts = {
        at: line
        for at, line in enumerate(lines)
        if not _ONLY_LENGTH.fullmatch(line) and (_position(line) or not _SURE_CREDIT.search(line))
    }
    on_discs = {at for at, line in texts.items() if _DISC.match(line)}
    has_discs = len(on_discs) > 1 and all(_ROLE.search(texts[at]) for at in texts.keys() - on_discs)
    marked = {
        at: found
        for at, line in texts.items()
        if (found := _position(line, 2 if has_discs and at in on_discs else 0))
        and found.end() < len(line)
    }
    is_plain = any(each["mark"] or each["side"] for each in marked.values())
    counts_up = len(marked) > 1 and _counts_up(marked.values())
    is_most = 2 * len(marked) > len(texts)
    # One title may be "5:15". If all are, they are the lengths of tracks that have no names.
    is_untitled = len(marked) > 1 and all(
        _ONLY_LENGTH.fullmatch(each.string, each.end()) for each in marked.values()
    )
    return marked if is_plain + counts_up + is_most >= 2 and not is_untitled else {}


def _counts_up(positions: Iterable[re.Match[str]]) -> bool:
    """The parts of a medley, A3a and A3b, share a number."""
    numbers = [(int(each["number"] or 1), each["part"]) for each in positions]
    return all(
        later in (earlier + 1, 1) or (part and later == earlier)
        for (earlier, _), (later, part) in pairwise(numbers)
    )


def _rows(lines: list[str], positions: dict[int, re.Match[str]]) -> list[_Row]:
    rows: list[_Row] = []
    for at, line in enumerate(lines):
        if alone := _ONLY_LENGTH.fullmatch(line):  # as when copied from a table
            if rows and not rows[-1].length_s:
                rows[-1].length_s = _seconds(alone)
                continue
            if positions:  # a side's total
                continue
        text = line[positions[at].end() :] if at in positions else line
        rows.append(_Row(*_cells_and_length(text), is_numbered=at in positions))
    return rows


def _cells_and_length(line: str) -> tuple[list[str], float | None]:
    cells = line.split("\t")
    # A catalogue ends the artist's column with a dash.
    cells = [cell for cell in cells[:-1] if not re.search(f"{_DASH}$", cell)] + cells[-1:]
    for at, cell in reversed(list(enumerate(cells))):
        if len(cells) > 1 and (length := _ONLY_LENGTH.fullmatch(cell)):
            return cells[:at] + cells[at + 1 :], _seconds(length)
        if (length := _FINAL_LENGTH.search(cell)) and length.start():
            return [*cells[:at], cell[: length.start()], *cells[at + 1 :]], _seconds(length)
    return cells, None


def _without_notes(rows: list[_Row], *, is_complete: bool) -> list[_Row]:
    """Where the numbers leave no room for a track, a line is the album's name or a credit.

    After the last it is a hidden track, unless it reads as a credit or this list's credits do not.
    """
    numbered = [at for at, row in enumerate(rows) if row.is_numbered]
    if not numbered:
        return rows
    kept: list[_Row] = []
    has_bare_notes = False
    for at, row in enumerate(rows):
        text = " ".join(row.cells)
        has_room = at > numbered[-1] or not is_complete
        is_track = row.is_numbered or (has_room and not (has_bare_notes or _CREDIT.search(text)))
        lacks_length = bool(kept) and not kept[-1].length_s
        if is_track or (row.length_s and not lacks_length):
            kept.append(row)
        elif kept:
            has_bare_notes |= not _ROLE.search(text)
            kept[-1].length_s = kept[-1].length_s or row.length_s  # it may follow the credits
    return kept


def _first_varied_column(rows: list[_Row]) -> int:
    """One that is the same all the way down is the artist or the album."""
    columns = enumerate(zip(*(row.cells for row in rows), strict=False))
    return next((at for at, cells in columns if len(set(cells)) > 1), 0)


def _position(line: str, start: int = 0) -> re.Match[str] | None:
    """A bare letter must have a mark, or it would be the "A" of "A Day in the Life"."""
    match = _POSITION.match(line, start)
    is_marked = match and match["side"] and (match["mark"] or "").endswith((" ", "\t"))
    return match if match and (match["number"] or is_marked) else None


def _seconds(length: re.Match[str]) -> float | None:
    return 3600.0 * int(length["h"] or 0) + 60 * int(length["m"]) + int(length["s"]) or None


def _tidy(name: str) -> str:
    name = " ".join(printable(name).split())
    quoted = re.fullmatch('["\u201c]((?:[^"\u201c\u201d]|"")+)["\u201d]', name)
    return quoted[1].replace('""', '"') if quoted else name


def _check_size(size: int) -> None:
    if size > LARGEST_LIST_BYTES:
        raise EarmarkError(f"a list of titles may have {LARGEST_LIST_BYTES >> 10} kB at most.")
