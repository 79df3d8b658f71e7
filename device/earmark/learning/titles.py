"""Reads a list of titles as people paste it from a sleeve or a catalogue site."""

import re
import unicodedata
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
_ONLY_LENGTH = re.compile(_LENGTH)
_FINAL_LENGTH = re.compile(rf"(?:{_SEPARATOR}+|\.{{2,}}\s*|(?=[(\[])){_LENGTH}$")
_POSITION = re.compile(
    r"(?:track |#|\()?(?P<side>[A-H]{1,2}(?=[\d.\s)-]))?[-. ]?(?P<number>\d{1,2})?"
    rf"(?:(?P<mark>[.):]+(?!\d){_SEPARATOR}*|\s*[\t,;|]\s*|\s+[\u2013\u2014-]\s+)|\s+|\.|$)",
    re.IGNORECASE,
)
_DISC = re.compile(r"\d[-.]\d{1,2}[.\s]")  # as in 1-03
_HEADING = re.compile(
    r"(?:(?:side|seite|face|lado|disc|lp) (?:[a-h1-9]|one|two|three|four)|[a-h][- ]side"
    r"|track ?list(?:ing)?|total (?:length|time)\b.*"
    r"|(?:\W*(?:#|no\.?|pos(?:ition)?|track))?\W*title\W+(?:length|duration|time))\W*",
    re.IGNORECASE,
)


class Title(NamedTuple):
    name: str
    length_s: float | None = None


def parse_titles(text: str) -> list[Title]:
    _check_size(len(text))
    titles: list[Title] = []
    text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a]", "", text))
    for line in text.splitlines():
        cells = [_tidy(cell) for cell in line.split("\t")]
        # Columns after the length, such as a price or a rating, are no part of the title.
        ends = [at + 1 for at, cell in enumerate(cells) if at > 1 and _ONLY_LENGTH.fullmatch(cell)]
        line = "\t".join(cells[: max(ends, default=None)]).strip(" \t,;|\u2022`")
        if not line or _HEADING.fullmatch(line):
            continue
        # Copied from a table, a length may come on a line of its own.
        if (alone := _ONLY_LENGTH.fullmatch(line)) and titles and not titles[-1].length_s:
            titles[-1] = titles[-1]._replace(length_s=_seconds(alone))
        elif (length := _FINAL_LENGTH.search(line)) and length.start():
            titles.append(Title(line[: length.start()], _seconds(length)))
        else:
            titles.append(Title(line))
    titles = _without_positions(titles)
    if len(titles) > MOST_TITLES:
        raise EarmarkError(f"the list has {len(titles)} titles, and the limit is {MOST_TITLES}.")
    return [title._replace(name=_tidy(title.name)) for title in titles]


def _without_positions(lines: list[Title]) -> list[Title]:
    """Judged by the list as a whole, so that "7 Seconds" keeps its number among plain titles."""
    if len(lines) > 1 and all(_DISC.match(line.name) for line in lines):
        lines = [line._replace(name=line.name[2:]) for line in lines]
    found = [_position(line.name) for line in lines]
    alone = [bool(each and each.end() == len(each.string)) for each in found]
    if len(lines) > 2 and alone == [True, False] * (len(lines) // 2) and not lines[0].length_s:
        return lines[1::2]  # each position is on a line of its own
    marked = [each for each, is_alone in zip(found, alone, strict=True) if each and not is_alone]
    numbers = [int(each["number"] or 1) for each in marked]
    counts_up = all(later in (earlier + 1, 1) for earlier, later in pairwise(numbers))
    is_plain = any(each["mark"] or each["side"] for each in marked)
    if is_plain and counts_up and len(marked) > 1:
        # The other lines are the album's name, or credits.
        kept = [at for at, line in enumerate(lines) if found[at] in marked or line.length_s]
        lines, found = [lines[at] for at in kept], [found[at] for at in kept]
    if 2 * len(marked) <= len(lines) or not (is_plain or (counts_up and len(marked) > 1)):
        return lines
    return [
        line._replace(name=line.name[each.end() :]) if each in marked and each else line
        for line, each in zip(lines, found, strict=True)
    ]


def _position(line: str) -> re.Match[str] | None:
    """A bare letter must have a mark, or it would be the "A" of "A Day in the Life"."""
    match = _POSITION.match(line)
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
