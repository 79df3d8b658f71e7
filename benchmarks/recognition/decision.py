"""Shows how the accept rule holds up across sensitivities, library sizes and clip lengths."""

import argparse
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import soxr

from benchmarks.yardstick import scenes
from benchmarks.yardstick.corpus import split_tracks
from earmark.audio.files import read_file
from earmark.database.reader import Database
from earmark.fingerprint.mclt import Spectra
from earmark.search.calibration import SENSITIVITIES, Calibration
from earmark.search.library import Library, MemoryLibrary
from earmark.search.matcher import odds_of
from earmark.search.recogniser import Recogniser
from earmark.tables import print_table
from earmark.units import RATE_HZ

CONFIDENCES = (0, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999, 1)


@dataclass(frozen=True)
class Guess:
    condition: str
    seconds: int
    odds: float
    confidence: float
    is_right: bool


@cache
def recogniser_for(library: Library) -> Recogniser:
    return Recogniser(library, sensitivity="low")


def guess(corpus: Path, query: dict, library: Library) -> Guess:
    """The best guess for a clip, accepted or not, so that one pass serves every threshold."""
    samples = read_file(corpus / query["query"])
    verdict = recogniser_for(library).best_guess(Spectra().push(samples))
    name = verdict and Path(library.track(verdict.track).source).name
    confidence = verdict.confidence if verdict else 0
    seconds = round(len(samples) / RATE_HZ)
    return Guess(query["condition"], seconds, odds_of(verdict), confidence, name in query["tracks"])


def one_track_guesses(corpus: Path, queries: list[dict], database: Database) -> list[Guess]:
    """A known clip meets its own track, and an unknown one the next track in turn."""
    libraries = {}
    for index, size in enumerate(np.diff(database.starts)):
        track, rows = database.track(index), database.rows(index, 0, size)
        libraries[Path(track.source).name] = MemoryLibrary(database.model, [(track, rows)])
    names = sorted(libraries)
    return [
        guess(corpus, query, libraries[(query["tracks"] or [names[index % len(names)]])[0]])
        for index, query in enumerate(queries)
    ]


def minute_clips(corpus: Path, acoustics: Path) -> Iterable[np.ndarray]:
    stage = scenes.Stage(acoustics, seed=2)
    for music in map(scenes.load, split_tracks(corpus)[1]):
        for _ in range(len(music) // scenes.RATE // 64):
            clip = stage.hear(music, scenes.Condition(60, snr_db=10))[0]
            yield soxr.resample(clip.astype(np.float32), scenes.RATE, RATE_HZ)


def recall(guesses: list[Guess], condition: str, threshold: float) -> str:
    named = [g.is_right and g.odds >= threshold for g in guesses if g.condition == condition]
    return f"{100 * np.mean(named):.1f}"


def false_matches(guesses: list[Guess], thresholds: dict[str, float]) -> list:
    odds = np.array([g.odds for g in guesses if g.condition == "unknown"])
    passed = [int((odds >= thresholds[name]).sum()) for name in SENSITIVITIES]
    return [len(odds), *passed, f"{np.quantile(odds.clip(min=-99), 0.99):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--db", type=Path, required=True, help="an export of its library")
    parser.add_argument("--large-db", type=Path, help="the same among distractors")
    parser.add_argument("--acoustics", type=Path, help="also try minute-long unknown clips")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="take one clip in N")
    args = parser.parse_args()
    queries = json.loads((args.corpus / "truth.json").read_text())["queries"][:: args.every]
    fewer = [query for query in queries if query["condition"] in ("unknown", "room-3s")]
    database = Database(args.db)
    thresholds = Calibration.of(database.model).clip_thresholds
    guesses = [guess(args.corpus, query, database) for query in queries]

    conditions = ("room-2s", "room-3s", "noisy-5s", "crowd-10s")
    print_table(
        ["sensitivity", "log-odds needed", *conditions],
        (
            [name, f"{least:.1f}", *(recall(guesses, each, least) for each in conditions)]
            for name, least in thresholds.items()
        ),
        markdown=True,
    )
    rows = []
    for low, high in pairwise(CONFIDENCES):
        if inside := [g for g in guesses if low <= g.confidence < high]:
            claimed, right = np.mean([(g.confidence, g.is_right) for g in inside], axis=0)
            rows.append([f"{low} to {high}", len(inside), f"{claimed:.4f}", f"{right:.4f}"])
    print_table(
        ["confidence", "clips", "mean confidence", "share that was right"], rows, markdown=True
    )

    columns = ["unknown clips", *(f"false at {name}" for name in SENSITIVITIES), "99th percentile"]
    sizes = {1: one_track_guesses(args.corpus, fewer, database), len(database): guesses}
    if args.large_db:
        large = Database(args.large_db)
        sizes[len(large)] = [guess(args.corpus, query, large) for query in fewer]
    print_table(
        ["tracks", *columns, "room-3s"],
        (
            [size, *false_matches(each, thresholds), recall(each, "room-3s", thresholds["normal"])]
            for size, each in sizes.items()
        ),
        markdown=True,
    )
    rows = [
        [seconds, *false_matches([g for g in guesses if g.seconds == seconds], thresholds)]
        for seconds in sorted({g.seconds for g in guesses})
    ]
    if args.acoustics:
        minutes = list(minute_clips(args.corpus, args.acoustics))
        passed = [
            sum(bool(Recogniser(database, sensitivity=name).identify([clip])) for clip in minutes)
            for name in SENSITIVITIES
        ]
        rows.append([60, len(minutes), *passed, ""])
    print_table(["seconds", *columns], rows, markdown=True)


if __name__ == "__main__":
    main()
