"""The history file: its tables, and how entries get into them.

Format 1 began with `plays` alone, and Earmark 0.1.0 inserts into that by position. So all that came
later is in tables beside it, which may be missing, and which say nothing of that version's plays.
"""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from earmark.events import Track
from earmark.outputs.listens import IS_LISTEN_SQL, Play
from earmark.outputs.store import Format
from earmark.outputs.timeline import OFF, Entry, Kind, spell_timestamp

FIRST_NUMBER = 2**32  # 0.1.0 counted from 1, and logged no stretches
_TRACK_COLUMNS = ("id", "title", "artist", "album", "duration", "source")
_LONGEST_PLAY_S = 86_400
_SHORTEST_REMNANT_S = 2  # two runs never agree on where a play begins to the second


def _is_sound(table: str, row: Sequence[Any]) -> bool:
    """Whether a row that was salvaged from a damaged file can be read."""
    try:
        match table:
            case "plays" | "resumptions":
                return bool(datetime.fromisoformat(row[2]).astimezone())
            case "tags":
                return isinstance(json.loads(row[1]), dict)
            case _:
                return spell_timestamp(row[2]) <= spell_timestamp(row[3])
    except (ValueError, OverflowError, OSError):
        return False


FORMAT = Format(
    name="history",
    application_id=int.from_bytes(b"EMhi"),
    version=1,
    tables={
        "plays": """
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
        """,
        "tags": """
            number INTEGER PRIMARY KEY, -- a play's
            tags TEXT NOT NULL -- its track's other fields, as JSON
        """,
        "resumptions": """
            number INTEGER PRIMARY KEY, -- of a play that resumes another
            resumes TEXT NOT NULL,
            time TEXT NOT NULL, -- when their listen began
            listens INTEGER NOT NULL, -- 1 if this play made them a listen
            played REAL NOT NULL -- what it adds to that listen's time
        """,
        "stretches": """
            number INTEGER PRIMARY KEY, -- in one order with the plays
            kind TEXT NOT NULL, -- listening, unrecognised or not_listening
            began REAL NOT NULL, -- in seconds since 1970
            ended REAL NOT NULL,
            reason TEXT
        """,
    },
    extras=(
        # These hold all that a report adds up, so that it need not read the plays themselves.
        "INDEX IF NOT EXISTS plays_by_time ON plays (time, played, duration)",
        "INDEX IF NOT EXISTS plays_by_track ON plays (track_id, album, time, played, duration)",
        "INDEX IF NOT EXISTS stretches_by_kind ON stretches (kind, began, ended)",
        # A trigger, so that plays which 0.1.0 forgets also leave no trace.
        """TRIGGER IF NOT EXISTS forget AFTER DELETE ON plays BEGIN
            DELETE FROM tags WHERE number = old.number;
            DELETE FROM resumptions WHERE number = old.number;
        END""",
    ),
    is_sound=_is_sound,
)


def read_track(row: sqlite3.Row) -> Track:
    """From a row of `plays` that is joined with `tags`."""
    columns = {name: row["track_id" if name == "id" else name] for name in _TRACK_COLUMNS}
    return Track.from_json(json.loads(row["tags"] or "{}") | columns)


def last_number(log: sqlite3.Connection) -> int:
    query = "SELECT max(number) FROM plays UNION ALL SELECT max(number) FROM stretches"
    return max(number or 0 for (number,) in log.execute(query))


def add(log: sqlite3.Connection, entry: Entry, *, dated: bool, after: int = 0) -> None:
    """Add an entry, after all the others. One that is `dated` goes where its time puts it.

    A dated one is from a recording, which may have been logged before. It then adds nothing.
    """
    if isinstance(entry, Play):
        _add_play(log, entry, dated=dated, after=after)
        return
    began = entry.began
    if dated:
        contradicted: list[Kind] = ["not_listening"] if entry.kind == "listening" else []
        _clear(log, [entry.kind, *contradicted], entry.began, entry.ended)
    elif entry.reason == OFF:  # it was not off while 0.1.0, after a rollback, logged plays
        began = max(began, _last_heard(log, entry.ended))
    if began < entry.ended:
        number = _number(log, began, dated=dated, after=after)
        _insert(log, "stretches", number, entry.kind, began, entry.ended, entry.reason)


def forget(log: sqlite3.Connection, before: float) -> None:
    log.execute("PRAGMA secure_delete = ON")
    log.execute("DELETE FROM plays WHERE time < ?", [spell_timestamp(before)])
    log.execute(
        "DELETE FROM stretches WHERE kind IN ('listening', 'unrecognised', 'not_listening')"
        " AND began < ?1 AND ended < ?1",
        [before],
    )


def find(log: sqlite3.Connection, play: Play, *, dated: bool) -> sqlite3.Row | None:
    """The row of this very play or, if it is `dated`, of its track at the same time."""
    began = _timestamp(play.time)
    rows = log.execute(
        "SELECT plays.*, resumes, coalesce(resumptions.played > 0, is_listen) AS is_listen"
        f" FROM (SELECT *, {IS_LISTEN_SQL} AS is_listen FROM plays) AS plays"
        " LEFT JOIN resumptions USING (number)"
        " WHERE track_id = ? AND plays.time BETWEEN ? AND ?",
        [
            _storable(play.track.id),
            *(spell_timestamp(began + s) for s in (-_LONGEST_PLAY_S, _LONGEST_PLAY_S)),
        ],
    )
    for row in rows.fetchall():
        other = _timestamp(row["time"])
        shared_s = min(began + play.played, other + row["played"]) - max(began, other)
        if row["play"] == play.play or (dated and shared_s >= min(play.played, row["played"]) / 2):
            return row
    return None


def _add_play(log: sqlite3.Connection, play: Play, *, dated: bool, after: int) -> None:
    began = _timestamp(play.time)
    if logged := find(log, play, dated=dated):
        # The earlier run may have been cut short, or have lacked the recording before it.
        is_longer = play.played > logged["played"] + 1 and (play.resumes or not logged["resumes"])
        if not (is_longer or (play.counted_s and not logged["is_listen"])):
            return
        log.execute("DELETE FROM plays WHERE number = ?", [logged["number"]])
    elif dated:  # the library may have lacked the track last time
        _clear(log, ["unrecognised"], began + 1, began + play.played - 1)
    number, tags = _number(log, began, dated=dated, after=after), play.track.to_json()
    columns = [tags.pop(name) for name in _TRACK_COLUMNS]
    _insert(log, "plays", number, play.play, play.time, play.played, play.confidence, *columns)
    if tags := {name: value for name, value in tags.items() if value is not None}:
        _insert(log, "tags", number, json.dumps(tags, separators=(",", ":")))
    if earlier := play.resumes:
        counted = (play.completes_listen, play.counted_s)
        _insert(log, "resumptions", number, earlier.play, earlier.time, *counted)


def _number(log: sqlite3.Connection, began: float, *, dated: bool, after: int) -> int:
    """Numbers follow the time in milliseconds, which leaves room for recordings between them."""
    number = max(FIRST_NUMBER, round(1000 * began))
    if not dated:
        return max(number, last_number(log) + 1, after + 1)
    taken = "SELECT 1 FROM plays WHERE number = ?1 UNION SELECT 1 FROM stretches WHERE number = ?1"
    while log.execute(taken, [number]).fetchone():
        number += 1
    return number


def _clear(log: sqlite3.Connection, kinds: Iterable[Kind], began: float, ended: float) -> None:
    """Cut a time out of the stretches of these kinds."""
    query = "SELECT * FROM stretches WHERE kind = ? AND began < ? AND ended > ?"
    for row in [row for kind in kinds for row in log.execute(query, [kind, ended, began])]:
        log.execute("DELETE FROM stretches WHERE number = ?", [row["number"]])
        for left in ((row["began"], began), (ended, row["ended"])):
            if left[1] - left[0] > _SHORTEST_REMNANT_S:
                number = _number(log, left[0], dated=True, after=0)
                _insert(log, "stretches", number, row["kind"], *left, row["reason"])


def _last_heard(log: sqlite3.Connection, before: float) -> float:
    query = "SELECT time, played FROM plays WHERE time < ? ORDER BY time DESC LIMIT 1"
    row = log.execute(query, [spell_timestamp(before)]).fetchone()
    return _timestamp(row["time"]) + row["played"] if row else 0.0


def _insert(log: sqlite3.Connection, table: str, *values: object) -> None:
    clean = [_storable(value) if isinstance(value, str) else value for value in values]
    log.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(values))})", clean)


def _storable(text: str) -> str:
    """SQLite refuses the lone surrogates that stand for the bad bytes of a file's name."""
    return text.encode(errors="replace").decode()


def _timestamp(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()
