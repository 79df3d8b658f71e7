"""Keeps users' text as text, in terminals and spreadsheets."""

import csv
import io
import unicodedata
from collections.abc import Iterable

_DIRECTION_OVERRIDES = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


# Letters whose accent is part of them, as far as Unicode is concerned, and typographers' quotes.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øłđðħ\u0131\u2018\u2019\u201c\u201d", "olddhi''\"\"", strict=True))
    | {"æ": "ae", "œ": "oe", "þ": "th"}
)


def printable(text: str) -> str:
    """One line that cannot steer a terminal, and that encodes even if a file name did not."""
    return text if text.isprintable() else "".join(map(_harmless, text))


def fold(text: str) -> str:
    """Without case or accents, for searching and comparing."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    return "".join(c for c in letters if not unicodedata.combining(c)).translate(_PLAIN_LETTERS)


def matches(query: str, *texts: str | None) -> bool:
    """Whether every word of the query is in one of the texts, whatever its case and accents."""
    searched = fold("\n".join(filter(None, texts)))
    return all(word in searched for word in fold(query).split())


def spreadsheet_row(values: Iterable[str | float | None]) -> str:
    """A line of CSV. Every text is quoted, for the spreadsheets that also split at a semicolon."""
    cells = [spreadsheet_cell(value) if isinstance(value, str) else value for value in values]
    row = io.StringIO()
    csv.writer(row, lineterminator="", quoting=csv.QUOTE_NONNUMERIC).writerow(cells)
    return row.getvalue()


def spreadsheet_cell(text: str) -> str:
    """A CSV field that no spreadsheet takes for a formula."""
    line = printable(text)
    return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line


def track_name(artist: str | None, title: str | None) -> str:
    return " - ".join(filter(None, (artist, title)))


def clock_time(seconds: float) -> str:
    """Such as 3:07, 1:02:03 or -0:02."""
    minutes, second = divmod(int(abs(seconds)), 60)
    hours, minute = divmod(minutes, 60)
    sign = "-" if seconds <= -1 else ""
    return f"{sign}{hours}:{minute:02}:{second:02}" if hours else f"{sign}{minute}:{second:02}"


def _harmless(character: str) -> str:
    category = unicodedata.category(character)
    if category == "Cs":
        return "\ufffd"
    return " " if category in ("Cc", "Zl", "Zp") or character in _DIRECTION_OVERRIDES else character
