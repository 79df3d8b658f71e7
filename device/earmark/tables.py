"""Columns of users' text, lined up in a terminal or set out in Markdown."""

import unicodedata
from collections.abc import Iterable, Sequence

from earmark.text import printable

_WIDEST_COLUMN = 40  # a longer cell is printed whole, and pushes only its own row along


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, markdown: bool = False
) -> None:
    print(format_table(header, rows, markdown=markdown), end="\n" * (1 + markdown), flush=True)


def format_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, markdown: bool = False
) -> str:
    lines = [[printable(str(cell)) for cell in row] for row in (header, *rows)]
    if markdown:
        lines.insert(1, ["---"] * len(header))
        return "\n".join(f"| {' | '.join(line)} |" for line in lines)
    widths = [min(max(map(_width, column)), _WIDEST_COLUMN) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(_padded, line, widths)).rstrip() for line in lines)


def _padded(cell: str, width: int) -> str:
    return cell + " " * (width - _width(cell))


def _width(text: str) -> int:
    """In terminal cells: most East Asian characters take two, and accents none."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(character) in "WF" else 1
        for character in text
        if not unicodedata.combining(character)
    )
