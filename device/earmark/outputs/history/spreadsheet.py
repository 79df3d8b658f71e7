"""The history and the report as lines of CSV, made from their JSON."""

from collections.abc import Iterable, Iterator, Sequence

from earmark.control.protocol import Message
from earmark.text import spreadsheet_row

RIGHTS_COLUMNS = ("album_artist", "composer", "label", "year", "isrc")  # what a society asks for
_TRACK = ("artist", "title", "album", "duration", "source", "id", *RIGHTS_COLUMNS)
_GROUPS = {"track": _TRACK, "artist": ("artist",), "album": ("artist", "album")}


def history_csv(entries: Iterable[Message], all: bool = False) -> Iterator[str]:
    """With `all`, a stretch has its length under `played`, and two more columns say what it is."""
    columns = ("time", "played", *_TRACK, *(("type", "reason") if all else ()))
    return _lines(columns, ({"played": entry.get("seconds")} | entry for entry in entries))


def report_csv(groups: Iterable[Message], by: str) -> Iterator[str]:
    return _lines(("plays", "played", *_GROUPS[by]), groups)


def _lines(columns: Sequence[str], records: Iterable[Message]) -> Iterator[str]:
    yield f"{','.join(columns)}\r\n"
    for record in records:
        yield f"{spreadsheet_row(map(tags_of(record).get, columns))}\r\n"


def tags_of(record: Message) -> Message:
    """A play's or a group's fields, with its track's, as people read them."""
    various = {"artist": "Various artists"} if record.get("various") else {}
    return {**record.get("track", {}), **record, **various}
