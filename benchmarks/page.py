"""The page's memory and its answers, with a large collection and years of history. Linux only.

    python -m benchmarks.page [--tracks 10000] [--years 10]

The tracks are the demo's tunes and made-up ones. Those have few fingerprints, which the page never
reads. Every album has a cover, and there are 100 plays a day.
"""

import argparse
import io
import json
import statistics
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import numpy as np

from benchmarks.budget.processes import usage, wait_until
from earmark.control import client
from earmark.database.covers import cover_id
from earmark.database.manifest import read_manifest
from earmark.database.reader import Database
from earmark.events import Track
from earmark.outputs.history import log
from earmark.outputs.store import Store
from earmark.outputs.timeline import spell_timestamp
from earmark.tables import print_table
from earmark.units import RATE_HZ
from earmark.web.daemon import MOST_STREAMS
from earmark_export.database.writer import Entry, write_database
from earmark_tools.demo_covers import draw_cover
from earmark_tools.demo_music import generate_music

TRACKS_AN_ALBUM = 11
PLAYS_A_DAY = 100
REPEATS = 3
WORDS = "amber river night paper café glass north tide ferry morning song blue λύρα ночь 夏".split()  # noqa: SIM905


def make_database(music, db, count, rng):
    """Returns its tracks."""
    tunes = db.with_name("tunes")
    export = ["export-db", music, "-o", tunes, "--catalogue", db.with_name("catalogue.sqlite")]
    subprocess.run(export, check=True, capture_output=True)
    draw_cover(1, "Benchmark").save(picture := io.BytesIO(), "JPEG", quality=95)

    def words(length):
        return " ".join(rng.choice(WORDS, length)).title()

    with Database(tunes) as database:
        entries, covers = [], {}
        for index, rows in enumerate(np.diff(database.starts).tolist()):
            entries.append(
                Entry(database.track(index), rows, partial(database.rows, index, 0, rows))
            )
        for number in range(count - len(entries)):
            if number % TRACKS_AN_ALBUM == 0:
                artist, album, jpeg = words(2), words(3), picture.getvalue() + rng.bytes(8)
                covers[cover := cover_id(jpeg)] = jpeg
            title, rows = words(3), rng.standard_normal((2, database.model.dimensions), np.float32)
            source = f"music/{artist}/{album}/{title}.flac"
            track = Track(rng.bytes(10).hex(), title, artist, album, 240.0, source, cover=cover)
            entries.append(Entry(track, 2, (rows / np.linalg.norm(rows, axis=1)[:, None]).copy))
        (model,) = read_manifest(tunes).having("model")
        model = (tunes / model.path).read_bytes()
        write_database(db, model=model, tracks=entries, covers=covers)
    return [entry.track for entry in entries]


def make_history(path, tracks, years, rng):
    count = round(years * 365.25 * PLAYS_A_DAY)
    times = time.time() - 3600 - np.arange(count)[::-1] * 86_400 / PLAYS_A_DAY
    with Store(path, log.FORMAT).writing() as disk:
        for number, began in enumerate(times.tolist(), 1):
            t = tracks[rng.integers(len(tracks))]
            row = (number, f"{number:032x}", spell_timestamp(began), t.duration, 0.99, t.id)
            row += (t.title, t.artist, t.album, t.duration, t.source)
            disk.execute(f"INSERT INTO plays VALUES ({', '.join('?' * len(row))})", row)
            disk.execute("INSERT INTO tags VALUES (?, ?)", (number, json.dumps({"cover": t.cover})))


@contextmanager
def running(*command, **pipes):
    with subprocess.Popen(["earmark", *command], **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


def fetch(url):
    with urlopen(url) as reply:
        return reply.read()


def delays_of_announcements(url, socket, daemon, pieces):
    """From each `started` on the daemon's socket until the page's stream has that play."""

    def first_sightings(plays):
        seen = {}
        for play in plays:
            if play:
                seen.setdefault(play, time.monotonic())
            if len(seen) == len(pieces):
                break
        return seen

    with urlopen(f"{url}api/live") as stream, ThreadPoolExecutor() as pool:
        frames = (json.loads(line[5:]) for line in stream if line.startswith(b"data:"))
        shown = pool.submit(
            first_sightings, ((f["now"]["playing"] or {}).get("play") for f in frames)
        )
        announced = pool.submit(first_sightings, (each["play"] for each in client.watch(socket)))
        for piece in pieces:
            for second in range(12):
                daemon.stdin.write(piece.samples[second * RATE_HZ :][:RATE_HZ].tobytes())
                time.sleep(0.2)
        return [shown.result(120)[play] - at for play, at in announced.result(120).items()]


def time_routes(url, page, daemon):
    album = json.loads(fetch(f"{url}api/albums"))["albums"][30]
    month, year = (date.today() - timedelta(days) for days in (29, 364))
    routes = {
        "now playing": "api/now",
        "a cover": f"cover/{album['cover']}",
        "the device": "api/status",
        "60 albums": "api/albums?order=most",
        "a search of the collection": "api/albums?search=cafe+river",
        "an album": f"api/albums/{album['id']}",
        "its tracks' counts, which follow": f"api/albums/{album['id']}/plays",
        "a month's latest plays": f"api/history?since={month}",
        "a search of every play": "api/history?search=cafe+river",
        "a month's report": f"api/report?since={month}",
        "a year's report": f"api/report?since={year}",
        "a report of all time": "api/report",
        "a year's CSV": f"api/history.csv?since={year}",
    }
    for name, route in routes.items():
        before, walls = [usage(each.pid).cpu_s for each in (page, daemon)], []
        for _ in range(REPEATS):
            began = time.monotonic()
            fetch(url + route)
            walls.append(time.monotonic() - began)
        spent = [
            usage(each.pid).cpu_s - was for each, was in zip((page, daemon), before, strict=True)
        ]
        seconds = [statistics.median(walls), *(each / REPEATS for each in spent)]
        yield name, *(f"{1000 * each:.0f}" for each in seconds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tracks", type=int, default=10_000)
    parser.add_argument("--years", type=float, default=10)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="build here once, and reuse it")
    arguments, rng = parser.parse_args(), np.random.default_rng(0)
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        (music := scratch / "music").mkdir()
        folder, pieces = arguments.keep or scratch, generate_music(into=music)
        if not (folder / "history.sqlite").exists():
            tracks = make_database(music, folder / "db", arguments.tracks, rng)
            make_history(folder / "history.sqlite", tracks, arguments.years, rng)
        (config := folder / "earmark.toml").write_text(
            'database = "db"\nsocket = "socket"\nstate_folder = "."\n[history]\n[web]\nport = 0\n'
        )
        raw = ("--input", "-", "--rate", str(RATE_HZ), "--channels", "1", "--encoding", "f32le")
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "bufsize": 0}
        daemon = stack.enter_context(running("listen", "--config", config, *raw, **pipes))
        wait_until((folder / "socket").exists, "the daemon")
        page = stack.enter_context(running("web", "--config", config, stdout=subprocess.PIPE))
        url = page.stdout.readline().decode().split()[-1]
        fetch(f"{url}api/albums")
        print(f"The page has read the collection after {usage(page.pid).cpu_s:.1f} s of CPU.")
        for _ in range(MOST_STREAMS - 1):
            stack.enter_context(urlopen(f"{url}api/events"))
        delays = delays_of_announcements(url, folder / "socket", daemon, pieces)
        print(f"An announcement reaches the page's stream within {1000 * max(delays):.0f} ms.\n")
        headings = ("answer", "wall, ms", "page's CPU, ms", "daemon's CPU, ms")
        print_table(headings, time_routes(url, page, daemon), markdown=True)
        print(f"\nIts peak, with {MOST_STREAMS} streams open: {usage(page.pid).peak_mb:.1f} MB.")


if __name__ == "__main__":
    main()
