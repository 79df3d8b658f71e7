"""Adds up a period: its listens by track, artist or album, and where its time went."""

import json
import posixpath
import sqlite3
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from earmark.control.protocol import Message
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.outputs.history.log import FIRST_NUMBER, read_track
from earmark.outputs.history.query import PAGE, Logs, Query, switch
from earmark.outputs.listens import IS_LISTEN_SQL
from earmark.outputs.timeline import spell_timestamp
from earmark.text import matches

_TOTALS = ("listened", "recognised", "unrecognised", "not_listening")
_LARGEST_PAGE = 1000
_MOST_DAYS = 10_000
_SHORT_PERIOD_S = 120 * 86_400  # for a longer one, it is quicker to go by track than by time
_STRETCHES = {
    "listening": "listened",
    "unrecognised": "unrecognised",
    "not_listening": "not_listening",
}


class _Grouping(NamedTuple):
    key: Callable[[Track], Hashable]
    describe: Callable[[Track], Message]
    link: Callable[[Track], Hashable | None] = lambda _: None  # keys that share one are one group


def _album_artist(track: Track) -> str | None:
    return track.album_artist or track.artist


def _compilation(track: Track) -> Hashable | None:
    """With no album artist, only their folder shows that several artists are on one album."""
    if track.album_artist or not track.album:
        return None
    return track.album, posixpath.dirname(track.source), track.release_mbid


GROUPINGS = {
    "track": _Grouping(lambda track: track.id, lambda track: {"track": track.to_json()}),
    "artist": _Grouping(lambda track: track.artist, lambda track: {"artist": track.artist}),
    "album": _Grouping(
        lambda track: (track.album, _album_artist(track)),
        lambda track: {"album": track.album, "artist": _album_artist(track), "cover": track.cover},
        _compilation,
    ),
}


class _Group(NamedTuple):
    listens: int
    played: float
    number: int  # of its latest play, whose tags name it
    is_various: bool = False  # it was joined from several keys

    def plus(self, other: "_Group", *, is_various: bool = False) -> "_Group":
        number = max(self.number, other.number)
        return _Group(self.listens + other.listens, self.played + other.played, number, is_various)


class Reporter:
    """Keeps a ranking while it is being paged through, so that pages are quick, and agree."""

    def __init__(self) -> None:
        self._kept: tuple[Hashable, np.ndarray] | None = None

    def answer(self, logs: Logs, request: Mapping[str, Any]) -> Message:
        query, by, daily = (
            Query.parse(request),
            request.get("by") or "track",
            switch(request, "days"),
        )
        if not (isinstance(by, str) and by in GROUPINGS):
            raise EarmarkError("`by` must be track, artist or album.")
        ids = _track_ids(request)
        first, subject = query.after or 0, (query.since, query.until, query.search, by, ids)
        if first and self._kept and self._kept[0] == subject:
            ranking = self._kept[1]
        else:
            self._kept = None
            ranking = _rank(logs, query, GROUPINGS[by], ids)
        end = first + (PAGE if query.limit is None else max(1, min(query.limit, _LARGEST_PAGE)))
        self._kept = (subject, ranking) if end < len(ranking) else None
        page = map(_Group._make, ranking[first:end].tolist())
        reply: Message = {
            "groups": [line for group in page if (line := _line(logs, group, by))],
            "next": end if end < len(ranking) else None,
        }
        if not first:
            reply["period"] = {"type": "period", **next(_totals(logs, _extent(logs, query)))}
            if daily:
                reply["days"] = _days(logs, query)
        return reply


def _track_ids(request: Mapping[str, Any]) -> str | None:
    """As JSON, for SQL."""
    if (ids := request.get("ids")) is None:
        return None
    if not (isinstance(ids, list) and all(isinstance(each, str) for each in ids)):
        raise EarmarkError("`ids` must be a list of tracks' ids.")
    return json.dumps(ids)


def _rank(logs: Logs, query: Query, grouping: _Grouping, ids: str | None) -> np.ndarray:
    """The groups, most played first, in an array: it is kept, and a list is five times the size."""
    groups: dict[Hashable, _Group] = {}
    first_keys: dict[Hashable, Hashable] = {}  # by link
    pairs: list[tuple[Hashable, Hashable]] = []
    for log in logs:
        for row in _listens(log, query, ids):
            track = read_track(row)
            if query.search and not matches(query.search, track.title, track.artist, track.album):
                continue
            key, group = grouping.key(track), _Group(row["listens"], row["heard"], row["number"])
            groups[key] = groups[key].plus(group) if key in groups else group
            if (link := grouping.link(track)) and first_keys.setdefault(link, key) != key:
                pairs.append((first_keys[link], key))
    _join(groups, pairs)
    ranking = np.fromiter((group for group in groups.values() if group.listens), "i8,f8,i8,?")
    return np.sort(ranking)[::-1]


def _join(groups: dict[Hashable, _Group], pairs: list[tuple[Hashable, Hashable]]) -> None:
    """Make one group of each pair of keys, by union-find."""
    parents: dict[Hashable, Hashable] = {}

    def root(key: Hashable) -> Hashable:
        while key in parents:
            key = parents[key]
        return key

    for pair in pairs:
        kept, joined = map(root, pair)
        if kept != joined:
            parents[joined] = kept
            groups[kept] = groups[kept].plus(groups.pop(joined), is_various=True)


def _listens(log: sqlite3.Connection, query: Query, ids: str | None) -> sqlite3.Cursor:
    """For each track on each album: its `listens`, the time `heard`, and its latest play."""
    values = query.parameters
    is_short = values["ended"] - values["began"] < _SHORT_PERIOD_S or (
        datetime.now().timestamp() - values["began"] < _SHORT_PERIOD_S
    )
    # A + before a column keeps SQLite from using its index.
    when, track = ("time", "+track_id") if is_short else ("+time", "track_id")
    chosen = "track_id IN (SELECT value FROM json_each(:ids))" if ids else "true"
    return log.execute(
        f"""SELECT listens, heard, plays.*, tags FROM (
            SELECT max(number) AS number, sum(listens) AS listens, sum(heard) AS heard FROM (
                SELECT track_id, album, max(number) AS number, count(*) AS listens,
                    sum(played) AS heard
                FROM plays WHERE {when} >= :since AND {when} < :until AND {IS_LISTEN_SQL}
                    AND number NOT IN (SELECT number FROM resumptions) AND {chosen}
                GROUP BY {track}, album
                UNION ALL
                SELECT track_id, album, number, listens, resumptions.played
                FROM resumptions CROSS JOIN plays USING (number)
                WHERE resumptions.time >= :since AND resumptions.time < :until AND {chosen}
            ) GROUP BY track_id, album
        ) CROSS JOIN plays USING (number) LEFT JOIN tags USING (number)""",
        values | {"ids": ids},
    )


def _line(logs: Logs, group: _Group, by: str) -> Message | None:
    """None if its plays were forgotten since the first page."""
    query = "SELECT * FROM plays LEFT JOIN tags USING (number) WHERE number = ?"
    for log in logs:
        if row := log.execute(query, [group.number]).fetchone():
            counts = {"plays": group.listens, "played": round(group.played, 1)}
            various = {"various": True} if group.is_various else {}
            return {"type": by, **GROUPINGS[by].describe(read_track(row)), **various, **counts}
    return None


def _days(logs: Logs, query: Query) -> list[Message]:
    """Each local day of the period, from the history's first entry to its last."""
    indexed = "SELECT 1 FROM sqlite_master WHERE name = 'plays_by_time'"
    began, ended = _extent(logs, query)
    if began >= ended or len(_values(logs, indexed)) < len(logs):  # each day would read every play
        return []
    last = date.fromtimestamp(ended - 1)
    count = min((last - date.fromtimestamp(began)).days + 1, _MOST_DAYS)
    days = [last - timedelta(back) for back in reversed(range(count))]
    edges = [max(began, datetime.combine(day, time()).timestamp()) for day in days] + [ended]
    return [
        {"day": day.isoformat(), "plays": listens, **totals}
        for day, listens, totals in zip(
            days, _listen_counts(logs, edges), _totals(logs, edges), strict=True
        )
    ]


def _extent(logs: Logs, query: Query) -> tuple[float, float]:
    """As much of the period as the history covers, in whole seconds since 1970."""
    times = [
        datetime.fromisoformat(text).timestamp()
        for end in ("min", "max")
        for text in _values(logs, f"SELECT {end}(time) FROM plays")
    ]
    for kind in _STRETCHES:
        by_time = f"FROM stretches WHERE kind = '{kind}' ORDER BY began"
        times += _values(logs, f"SELECT began {by_time} LIMIT 1")
        times += _values(logs, f"SELECT ended {by_time} DESC LIMIT 1")
    if not times:
        return 0, 0
    first, last, period = int(min(times)), int(max(times)) + 1, query.parameters
    return min(max(first, period["began"]), last), max(min(last, period["ended"]), first)


def _totals(logs: Logs, edges: Sequence[float]) -> Iterator[dict[str, float]]:
    """Between each edge and the next. A stretch is cut there, and a play counts where it began."""
    sums = "SELECT total(min(ended, ?3) - began), max(ended) FROM stretches"
    before = "SELECT ended FROM stretches WHERE kind = ? AND began < ? ORDER BY began DESC LIMIT 1"
    # Of the time that 0.1.0 listened, its plays are all that is known.
    plays = f"SELECT total(played), total(played * (number < {FIRST_NUMBER})) FROM plays"
    # How far the stretches that began earlier reach.
    reach = {kind: max(_values(logs, before, kind, edges[0]), default=0) for kind in _STRETCHES}
    for began, ended in pairwise(edges):
        totals, period = dict.fromkeys(_TOTALS, 0.0), [*map(spell_timestamp, (began, ended))]
        for log in logs:
            played, early = log.execute(f"{plays} WHERE time >= ? AND time < ?", period).fetchone()
            totals["recognised"] += played
            totals["listened"] += early
        for kind, name in _STRETCHES.items():
            totals[name] += max(0.0, min(reach[kind], ended) - began)
            for log in logs:
                seconds, end = log.execute(
                    f"{sums} WHERE kind = ?1 AND began >= ?2 AND began < ?3", [kind, began, ended]
                ).fetchone()
                totals[name] += seconds
                reach[kind] = max(reach[kind], end or 0)
        totals["listened"] = totals["listened"] or totals["recognised"]  # as after a rollback
        yield {name: round(seconds, 1) for name, seconds in totals.items()}


def _listen_counts(logs: Logs, edges: Sequence[float]) -> Iterator[int]:
    whole = (
        f"SELECT count(*) FROM plays WHERE time >= ? AND time < ? AND {IS_LISTEN_SQL}"
        " AND number NOT IN (SELECT number FROM resumptions)"
    )
    times = [spell_timestamp(edge) for edge in edges]
    completed = _values(logs, "SELECT time FROM resumptions WHERE listens")
    resumed = Counter(bisect_right(times, each) - 1 for each in completed)
    for day, period in enumerate(pairwise(times)):
        yield sum(_values(logs, whole, *period)) + resumed[day]


def _values(logs: Logs, query: str, *parameters: object) -> list[Any]:
    """The query's one column from every log, less its nulls."""
    return [
        value for log in logs for (value,) in log.execute(query, parameters) if value is not None
    ]
