"""Requests to the history, and the pages of entries that answer them.

A history may be in two parts, the file and what waits in memory, so queries take several logs.
"""

import heapq
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from operator import itemgetter
from typing import Any, Self

from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.events import parse_time, spell_time
from earmark.outputs.history.log import read_track
from earmark.outputs.timeline import spell_timestamp
from earmark.text import matches

PAGE = 200  # entries in one reply
_DEFAULT_LIMIT = 100
_LONGEST_SEARCH = 200
_PAST_THE_LAST = 2**63 - 1

Logs = Sequence[sqlite3.Connection]

# Each track's latest play stands for the others, so that a search reads few tags.
_FOUND = """(track_id, ifnull(album, '')) IN (
    SELECT track_id, ifnull(album, '') FROM plays
    WHERE number IN (SELECT max(number) FROM plays GROUP BY track_id, album)
    AND matches(:search, title, artist, album))"""


@dataclass(frozen=True)
class Query:
    since: str | None = None  # in UTC, as events spell it
    until: str | None = None  # the first moment that is not wanted
    search: str = ""
    limit: int | None = None
    after: int | None = None  # the `next` of the page before

    @classmethod
    def parse(cls, request: Mapping[str, Any]) -> Self:
        """From a socket request, or a command's flags."""
        since, until = _time(request, "since", days_on=0), _time(request, "until", days_on=1)
        if since and until and since >= until:
            raise EarmarkError("`since` must come before `until`.")
        search = request.get("search") or ""
        if not isinstance(search, str) or len(search) > _LONGEST_SEARCH:
            raise EarmarkError(f"`search` must be text of up to {_LONGEST_SEARCH} characters.")
        search = search.strip().encode(errors="replace").decode()
        return cls(since, until, search, _count(request, "limit"), _count(request, "after"))

    @property
    def parameters(self) -> dict[str, Any]:
        """For SQL: the period as text, and in seconds since 1970."""
        return {
            "since": self.since or "",
            "until": self.until or "~",
            "began": datetime.fromisoformat(self.since).timestamp() if self.since else -1e18,
            "ended": datetime.fromisoformat(self.until).timestamp() if self.until else 1e18,
            "search": self.search,
        }


def switch(request: Mapping[str, Any], key: str) -> bool:
    if not isinstance(request.get(key), bool | None):
        raise EarmarkError(f"`{key}` must be true or false.")
    return bool(request.get(key))


def _time(request: Mapping[str, Any], key: str, *, days_on: int) -> str | None:
    if (text := request.get(key)) is None:
        return None
    return spell_time(parse_time(text, name=f"`{key}`", days_on=days_on))


def _count(request: Mapping[str, Any], key: str) -> int | None:
    value = request.get(key)
    if value is None or (type(value) is int and 0 <= value < 2**63):
        return value
    raise EarmarkError(f"`{key}` must be a whole number, 0 or more.")


def paged(ask: Callable[[Message], Message], request: Message, key: str) -> Iterator[Message]:
    """Every item under `key` of every page. The first is asked for at once, to meet any error."""

    def follow(page: Message) -> Iterator[Message]:
        yield from page[key]
        while page["next"] is not None:
            page = ask(request | {"after": page["next"]})
            yield from page[key]

    return follow(ask(request))


def entries(logs: Logs, request: Mapping[str, Any]) -> Message:
    """The reply to `history`: a page of `plays`, and the `after` that gets the `next`, if any."""
    query, backwards = Query.parse(request), switch(request, "newest_first")
    listing = _Listing(logs, query, with_stretches=switch(request, "all") and not query.search)
    limit = _DEFAULT_LIMIT if query.limit is None else query.limit
    size, after = max(1, min(limit, PAGE)) if backwards else PAGE, query.after
    if after is None and backwards:
        after = _PAST_THE_LAST
    elif after is None:
        latest = listing.numbers(_PAST_THE_LAST, min(limit + 1, _PAST_THE_LAST), backwards=True)
        after = next(islice(latest, limit, None), (0,))[0]
    found = list(islice(listing.numbers(after, size + 1, backwards=backwards), size + 1))
    return {
        "plays": [read(log, number) for number, log, read in found[:size]],
        "next": found[size - 1][0] if len(found) > size else None,
    }


_Reader = Callable[[sqlite3.Connection, int], Message]
_Found = tuple[int, sqlite3.Connection, _Reader]


class _Listing:
    def __init__(self, logs: Logs, query: Query, *, with_stretches: bool) -> None:
        self._logs = logs
        self._query = query
        self._with_stretches = with_stretches

    def numbers(self, after: int, count: int, *, backwards: bool) -> Iterator[_Found]:
        """At least the `count` entries that follow `after`, in order, if there are so many."""
        query, sources = self._query, []
        values = query.parameters | {"after": after, "count": count}
        has_period = bool(query.since or query.until)
        plays = ["time >= :since AND time < :until"] * has_period + [_FOUND] * bool(query.search)
        stretches = (
            "kind IN ('unrecognised', 'not_listening') AND began < :ended AND ended > :began"
        )
        for log in self._logs:
            log.create_function("matches", 4, matches, deterministic=True)
            found = _following(log, "plays", " AND ".join(plays), values, backwards)
            sources.append(_labelled(found, log, _play))
            if self._with_stretches:
                found = _following(log, "stretches", stretches, values, backwards)
                sources.append(_labelled(found, log, _stretch))
        return heapq.merge(*sources, key=itemgetter(0), reverse=backwards)


def _labelled(rows: sqlite3.Cursor, log: sqlite3.Connection, read: _Reader) -> Iterator[_Found]:
    return ((number, log, read) for (number,) in rows)


def _following(
    log: sqlite3.Connection, table: str, wanted: str, values: dict[str, Any], backwards: bool
) -> sqlite3.Cursor:
    """The numbers of the next rows that are `wanted`.

    In the midst of a period they are the very next rows. Elsewhere they may be years away, and an
    index is quicker. A + before a column keeps SQLite from going by it.
    """
    beyond, order = ("<", "DESC") if backwards else (">", "ASC")
    following = f"{{0}} {beyond} :after ORDER BY {{0}} {order} LIMIT"
    column = "number"
    if wanted:
        near = f"SELECT * FROM {table} WHERE {following.format(column)} {4 * PAGE}"
        enough = f"SELECT count(*) >= :count FROM ({near}) WHERE {wanted}"
        if values["search"] or not log.execute(enough, values).fetchone()[0]:
            column = "+number"
    source = f"{table} NOT INDEXED" if column == "number" else table
    where = f"{wanted or 'true'} AND {following.format(column)} :count"
    return log.execute(f"SELECT number FROM {source} WHERE {where}", values)


def _play(log: sqlite3.Connection, number: int) -> Message:
    row = log.execute(
        "SELECT plays.*, tags, resumes FROM plays LEFT JOIN tags USING (number)"
        " LEFT JOIN resumptions USING (number) WHERE number = ?",
        [number],
    ).fetchone()
    fields = {name: row[name] for name in ("play", "time", "played", "confidence", "resumes")}
    return {"type": "play", **fields, "track": read_track(row).to_json()}


def _stretch(log: sqlite3.Connection, number: int) -> Message:
    row = log.execute("SELECT * FROM stretches WHERE number = ?", [number]).fetchone()
    return {
        "type": row["kind"],
        "time": spell_timestamp(row["began"]),
        "seconds": round(row["ended"] - row["began"], 1),
        "reason": row["reason"],
    }
