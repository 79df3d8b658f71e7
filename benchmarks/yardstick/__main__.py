"""Score the installed `export-db` and `earmark` on real music."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from benchmarks.yardstick.corpus import prepare, prepare_venues
from benchmarks.yardstick.scoring import report, score_evening, score_queries
from benchmarks.yardstick.venues import VENUES


def run(command: list, cwd: Path) -> tuple[list[dict], float]:
    """Run a command; return its JSON lines and the CPU seconds it took."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(command, cwd=cwd, stdout=subprocess.PIPE, text=True, check=False)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    no_match = command[1] == "identify" and done.returncode == 1
    if done.returncode and not no_match:
        sys.exit(f"{command[0]} {command[1]} exited with {done.returncode}")
    cpu = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return [json.loads(line) for line in done.stdout.splitlines() if line.startswith("{")], cpu


def measure(out: Path, db: Path | None = None) -> dict[str, float]:
    truth = json.loads((out / "truth.json").read_text())
    figures = {}
    with tempfile.TemporaryDirectory() as scratch:
        if db is None:
            db, began = Path(scratch) / "db", time.monotonic()
            run(["export-db", "library", "-o", db, "--catalogue", f"{scratch}/catalogue"], out)
            minutes = truth["library_minutes"]
            figures["export x real time"] = minutes * 60 / (time.monotonic() - began)
            shards = sum(path.stat().st_size for path in db.glob("shards/*.msgpack"))
            figures["kB per minute"] = shards / 1000 / minutes if shards else float("nan")
        queries = [row["query"] for row in truth["queries"]]
        lines, cpu = run(["earmark", "identify", "--db", db, "--json", *queries], out)
        answers = {
            line["query"]: line["match"]
            and (Path(line["match"]["track"]["source"]).name, line["match"]["offset"])
            for line in lines
        }
        figures |= score_queries(truth, answers)
        figures["CPU ms per query"] = 1000 * cpu / len(queries)
        if truth.get("plays"):
            listen = ["earmark", "listen", "--db", db, "--input", "evening.wav", "--json"]
            events, cpu = run(listen, out)
            starts = [
                (Path(event["track"]["source"]).name, event["stream_time"])
                for event in events
                if event["type"] == "started"
            ]
            figures |= score_evening(truth["plays"], starts)
            figures["listen CPU %"] = 100 * cpu / soundfile.info(out / "evening.wav").duration
    return figures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the corpus is, or is to be built")
    parser.add_argument("--acoustics", type=Path, help="has rooms/, speakers/, speech/, noise/")
    parser.add_argument("--db", type=Path, help="score this export; do not make one")
    parser.add_argument("--venues", action="store_true", help="score the decks and the café")
    parser.add_argument("--prepare-only", action="store_true")
    args = parser.parse_args()
    out, db = args.folder.resolve(), args.db and args.db.resolve()
    if args.venues and not (db or args.prepare_only):
        parser.error("--venues needs --db, an export of the corpus's library")
    wanted = {prepare: [out], prepare_venues: [out / venue for venue in VENUES if args.venues]}
    for build, folders in wanted.items():
        if not all((folder / "truth.json").exists() for folder in folders):
            if not args.acoustics:
                parser.error("building the corpus needs --acoustics")
            build(out, args.acoustics)
    if args.prepare_only:
        return 0
    if args.venues:
        each = {venue: measure(out / venue, db) for venue in VENUES}
        figures = {f"{venue}: {k}": v for venue, found in each.items() for k, v in found.items()}
    else:
        figures = measure(out, db)
    targets = Path(__file__).with_name("venue-targets.json" if args.venues else "targets.json")
    return 1 if report(figures, json.loads(targets.read_text())) else 0


if __name__ == "__main__":
    sys.exit(main())
