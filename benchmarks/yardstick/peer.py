"""Score audfprint (PyPI: audfprint2) on a prepared corpus, at its dense over-the-air settings."""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path

import soundfile
import soxr
from audfprint2 import Analyzer, HashTable, Matcher
from audfprint2.utils import audio

from benchmarks.yardstick import scoring

DEFAULT_MIN_COUNT = 5


def read_in_process(filename, sr, **_):
    """Stands in for the peer's ffmpeg pipe, so that it is not timed on starting processes."""
    samples, rate = soundfile.read(filename, dtype="float32", always_2d=True)
    return soxr.resample(samples.mean(axis=1), rate, sr), sr


class Peer:
    def __init__(self, library: Path) -> None:
        audio.audio_read = read_in_process
        self.analyzer, self.matcher = Analyzer(), Matcher()
        self.table = HashTable(hashbits=20, depth=100, maxtime=1 << 16)
        self.analyzer.density, self.analyzer.maxpairsperpeak, self.analyzer.shifts = 70, 8, 1
        self.matcher.window, self.matcher.threshcount = 2, DEFAULT_MIN_COUNT
        paths = sorted(library.iterdir())
        self.hashes = sum(self.analyzer.ingest(self.table, str(path))[1] for path in paths)
        self.analyzer.shifts = 4

    def match(self, clip: Path) -> tuple[int, tuple[str, float]]:
        """The count of aligned hashes, and the best track's file name and offset."""
        found = self.matcher.match_file(self.analyzer, self.table, str(clip))[0]
        track, count, frames = found[0][:3] if len(found) else (0, 0, 0)
        offset = frames * self.analyzer.n_hop / self.analyzer.target_sr
        return count, (Path(self.table.names[track]).name, offset)


def main(out: Path) -> None:
    truth = json.loads((out / "truth.json").read_text())
    began = time.monotonic()
    peer = Peer(out / "library")
    minutes = truth["library_minutes"]
    cost = {
        "export x real time": minutes * 60 / (time.monotonic() - began),
        "kB per minute": peer.hashes * 4 / 1000 / minutes,
    }

    began = time.process_time()
    best = {row["query"]: peer.match(out / row["query"]) for row in truth["queries"]}
    cost["CPU ms per query"] = 1000 * (time.process_time() - began) / len(best)
    scoring.report(cost, {})

    strict = 1 + max(best[row["query"]][0] for row in truth["queries"] if not row["tracks"])
    for label, least in (("its default", DEFAULT_MIN_COUNT), ("no false match", strict)):
        print(f"\nat least {least} aligned hashes ({label})")
        answers = {query: hit if count >= least else None for query, (count, hit) in best.items()}
        scoring.report(scoring.score_queries(truth, answers), {})


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
