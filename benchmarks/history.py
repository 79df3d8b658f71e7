"""How quickly ten years of history are answered for, and in how much memory.

    python -m benchmarks.history --db DB [--plays-a-day 360]

The history is made up: plays drawn from 10,000 tracks, with a stretch of unrecognised music after
every fourth. The daemon gets it as 0.1.0 would have left it, with the later tables filled in but no
index. Times are CPU seconds. The peer is the plainest SQL for a report by track, with no index.
"""

import argparse
import contextlib
import json
import resource
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.budget.processes import usage, wait_until
from earmark.control import client
from earmark.outputs.history.log import FORMAT
from earmark.outputs.history.query import paged
from earmark.outputs.timeline import spell_timestamp
from earmark.tables import print_table

TRACKS, DAYS, DAY_S = 10_000, 3652, 86_400
EARMARK = [sys.executable, "-m", "earmark"]


def make_history(path: Path, plays_a_day: int) -> None:
    count, first = DAYS * plays_a_day, time.time() - DAYS * DAY_S
    began = (first + np.arange(count) * DAY_S / plays_a_day).tolist()
    tracks = (TRACKS * np.random.default_rng(0).random(count) ** 2).astype(int).tolist()

    def plays() -> Iterator[tuple[Any, ...]]:
        for at, n in zip(began, tracks, strict=True):
            names = (f"Title number {n}", f"Artist {n // 40}", f"Album {n // 10}")
            play = (round(1000 * at), f"{round(at):032x}", spell_timestamp(at), 180.0, 0.99)
            yield (*play, f"{n:020x}", *names, 200.0, f"music/{'/'.join(names)}.flac")

    tags = json.dumps({"label": "Lark Records", "isrc": "GBAYE6700149", "cover": "0" * 20})
    music = [("unrecognised", at + 181, at + 211) for at in began[::4]]
    hours = [("listening", at, at + 3600) for at in first + 0.5 + 3600.0 * np.arange(24 * DAYS)]
    with contextlib.closing(sqlite3.connect(path)) as log, log:
        log.execute(f"PRAGMA application_id = {FORMAT.application_id}")
        log.execute(f"PRAGMA user_version = {FORMAT.version}")
        for name, columns in FORMAT.tables.items():
            log.execute(f"CREATE TABLE {name} ({columns})")
        log.executemany(f"INSERT INTO plays VALUES (?{', ?' * 10})", plays())
        log.execute("INSERT INTO tags SELECT number, ? FROM plays", [tags])
        log.executemany(
            "INSERT OR IGNORE INTO stretches VALUES (round(1000 * ?2), ?1, ?2, ?3, NULL)",
            sorted(music + hours, key=lambda stretch: stretch[1]),
        )


def peer_s(path: Path) -> float:
    before = time.process_time()
    with contextlib.closing(sqlite3.connect(path)) as log:
        log.execute("SELECT title, count(*), sum(played) FROM plays GROUP BY track_id").fetchall()
    return time.process_time() - before


def command_s(*words: str | Path) -> float:
    def spent() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    before = spent()
    subprocess.run([*EARMARK, *words], check=True, stdout=subprocess.DEVNULL)
    return spent() - before


def daemon_rows(folder: Path, db: Path) -> Iterator[tuple[str, str, str]]:
    socket = folder / "socket"
    month, year = (spell_timestamp(time.time() - days * DAY_S) for days in (30, 365))
    latest = {"command": "history", "newest_first": True, "limit": 50}
    report = {"command": "report", "limit": 50, "days": True}
    requests: dict[str, tuple[dict[str, Any], str | None]] = {
        "the latest 50 plays": (latest, None),
        "the same, with stretches": (latest | {"all": True}, None),
        "a search that finds nothing": (latest | {"search": "nowhere"}, None),
        "a search that finds everything": (latest | {"search": "title"}, None),
        "a month's report, by day": (report | {"since": month}, None),
        "a year's report, by day": (report | {"since": year}, None),
        "ten years' report, by day": (report, None),
        "every album's plays": ({"command": "report", "by": "album", "limit": 1000}, "groups"),
        "every track's plays": ({"command": "report"}, "groups"),
        "a month's plays": ({"command": "history", "since": month, "after": 0}, "plays"),
    }

    def ask(request: dict[str, Any]) -> dict[str, Any]:
        return client.request(socket, request, timeout_s=600)

    words = ["--db", db, "--input", "-", "--history", "--state-folder", folder, "--socket", socket]
    with subprocess.Popen([*EARMARK, "listen", *words], stdin=subprocess.PIPE) as daemon:

        def row(what: str, since_s: float) -> tuple[str, str, str]:
            now = usage(daemon.pid)
            return f"daemon: {what}", f"{now.cpu_s - since_s:.2f}", f"{now.peak_mb:.1f}"

        wait_until(socket.exists, "the daemon")
        ask(latest)
        yield row("starting, and making the indexes, once", 0)
        for what, (request, key) in requests.items():
            before_s = usage(daemon.pid).cpu_s
            assert sum(1 for _ in paged(ask, request, key)) if key else ask(request)
            yield row(what, before_s)
        daemon.kill()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--db", type=Path, required=True, help="any database, for the daemon")
    parser.add_argument("--plays-a-day", type=int, default=360, help="default: a station's")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        path = Path(name, "history.sqlite")
        make_history(path, arguments.plays_a_day)
        report = ("report", "--json", "--file", path)
        rows = [
            ("the peer", f"{peer_s(path):.2f}", ""),
            ("`earmark report --file`, with no index", f"{command_s(*report):.2f}", ""),
            *daemon_rows(path.parent, arguments.db),
            ("`earmark report --file`", f"{command_s(*report):.2f}", ""),
        ]
        print(f"{DAYS * arguments.plays_a_day:,} plays, in {path.stat().st_size / 1e6:.0f} MB\n")
    print_table(("question", "CPU, s", "the daemon's peak, MB"), rows, markdown=True)


if __name__ == "__main__":
    main()
