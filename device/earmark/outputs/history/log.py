"""The history file, with one row for each finished play, and the queries that it answers."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, dataclass
from pathlib import Path
from typing import Any, Self

from earmark.errors import EarmarkError
from earmark.events import Track, parse_time, spell_time
from earmark.outputs.store import Format, Store

PAGE = 200  # plays in one reply

_FORMAT = Format(
    name="history",
    application_id=int.from_bytes(b"EMhi"),
    version=1,
    schema=(
        """CREATE TABLE plays (
            number INTEGER PRIMARY KEY, -- the true order, whatever the clock did
            play TEXT NOT NULL,
            time TEXT NOT NULL,
            played REAL NOT NULL,
            confidence REAL,
            track_id TEXT NOT NULL,
            title TEXT NOT NULL,
            artist TEXT,
            album TEXT,
            duration REAL NOT NULL,
            source TEXT NOT NULL
        )""",
    ),
)
_IN_PERIOD = "time >= ? AND time < ?"


@dataclass(frozen=True)
class Query:
    since: str | None = None  # in UTC, as events spell it
    until: str | None = None  # the first moment that is not wanted
    limit: int = 100  # only the latest, unless `after` says where to begin
    after: int | None = None

    @classmethod
    def parse(cls, request: Mapping[str, Any]) -> Self:
        """From a socket request, or the flags of `earmark history`."""
        since = _moment(request, "since", days_on=0)
        until = _moment(request, "until", days_on=1)
        if since and until and since >= until:
            raise EarmarkError("`since` must come before `until`.")
        limit = _count(request, "limit")
        return cls(since, until, cls.limit if limit is None else limit, _count(request, "after"))


def _moment(request: Mapping[str, Any], key: str, *, days_on: int) -> str | None:
    text = request.get(key)
    return None if text is None else spell_time(parse_time(text, name=f"`{key}`", days_on=days_on))


def _count(request: Mapping[str, Any], key: str) -> int | None:
    value = request.get(key)
    if value is None or (type(value) is int and 0 <= value < 2**63):
        return value
    raise EarmarkError(f"`{key}` must be a whole number, 0 or more.")


@dataclass(frozen=True)
class Play:
    play: str
    time: str  # when it began
    played: float
    confidence: float | None
    track: Track

    @classmethod
    def from_json(cls, play: dict[str, Any]) -> Self:
        track = Track.from_json(play["track"])
        return cls(play["play"], play["time"], play["played"], play["confidence"], track)


class PlayLog:
    def __init__(self, path: Path) -> None:
        self._store = Store(path, _FORMAT)

    def append(self, plays: Sequence[Play], *, forget_before: str | None = None) -> None:
        """Add plays and forget old ones, in one write."""
        with self._store.writing() as disk:
            disk.executemany(f"INSERT INTO plays VALUES (NULL{', ?' * 10})", map(_row, plays))
            if forget_before:
                disk.execute("PRAGMA secure_delete = ON")
                disk.execute("DELETE FROM plays WHERE time < ?", [forget_before])

    def page(self, query: Query) -> dict[str, Any]:
        """Up to PAGE `plays`, oldest first, and the `after` that gets the `next` page, if any."""
        period = (query.since or "", query.until or "~")
        after = query.after
        if after is None:
            newest_first = f"SELECT number FROM plays WHERE {_IN_PERIOD} ORDER BY number DESC"
            left_out = self._store.read(f"{newest_first} LIMIT 1 OFFSET ?", *period, query.limit)
            after = left_out[0]["number"] if left_out else 0
        oldest_first = f"SELECT * FROM plays WHERE {_IN_PERIOD} AND number > ? ORDER BY number"
        rows = self._store.read(f"{oldest_first} LIMIT ?", *period, after, PAGE + 1)
        return {
            "plays": [asdict(_play(row)) for row in rows[:PAGE]],
            "next": rows[PAGE - 1]["number"] if len(rows) > PAGE else None,
        }

    def set_aside(self) -> Path:
        return self._store.set_aside()


def _row(play: Play) -> list[object]:
    values = (play.play, play.time, play.played, play.confidence, *astuple(play.track)[:6])
    # SQLite refuses the lone surrogates that stand for the bad bytes of a file's name.
    return [v.encode(errors="replace").decode() if isinstance(v, str) else v for v in values]


def _play(row: sqlite3.Row) -> Play:
    return Play(row["play"], row["time"], row["played"], row["confidence"], Track(*row[5:11]))
