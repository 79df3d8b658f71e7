"""Times the reader beside FFmpeg and mpg123, then exports with and without it and compares."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.bitstream.copies import KINDS, copies_as
from benchmarks.yardstick.scoring import score_queries
from earmark import Recogniser
from earmark.audio.files import beginning, read_file, stream_file
from earmark.database.reader import Database
from earmark.describe.description import Description, describe
from earmark.similar.index import sounds_like
from earmark.similar.timbre import Timbre
from earmark.tables import format_table
from earmark.units import RATE_HZ, Samples
from earmark_export.bitstream.reader import stream_low_band

_EXPORTED = ("MP3 V2", "AAC 192k")
_EXPORT = "import sys; {}from earmark_export.cli import main; sys.exit(main())"
_SIDES = {"without": "sys.modules['numba'] = None; ", "with": ""}
_TIMED_TRACKS = 3
_NEAREST = 5


def child_cpu_s(*command: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([*map(str, command)], check=True, capture_output=True, env=environment)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def cpu_s(stream: Callable[[Path], Iterator[Samples]], path: Path) -> float:
    start = time.process_time()
    for _ in stream(path):
        pass
    return time.process_time() - start


def time_reading(kind: str, paths: list[Path]) -> list[str]:
    """The three take turns on each file, so that a change in the machine's load meets them all."""
    seconds = sum(len(chunk) for path in paths for chunk in stream_low_band(path)) / RATE_HZ
    turns = [
        (
            cpu_s(stream_file, path),
            child_cpu_s("mpg123", "-qt", path) if "MP3" in kind else 0,
            cpu_s(stream_low_band, path),
        )
        for path in paths
    ]
    ffmpeg, mpg123, reader = 1e3 * np.sum(turns, axis=0) / seconds
    peer = f"{mpg123:.2f}" if mpg123 else ""
    return [kind, f"{ffmpeg:.2f}", peer, f"{reader:.2f}", f"{reader / ffmpeg:.2f}"]


def compare_exports(paths: list[Path], corpus: Path, queries: list[dict], scratch: Path) -> dict:
    (music := scratch / "music").mkdir()
    for path in paths:
        (music / path.name).hardlink_to(path)
    spent_s, tracks, answers, scores = {}, {}, {}, {}
    for side, prelude in _SIDES.items():
        db = scratch / side
        options = ["-o", db, "--catalogue", db.with_suffix(".sqlite"), "-j", 1]
        spent_s[side] = child_cpu_s(sys.executable, "-c", _EXPORT.format(prelude), music, *options)
        with Database(db) as database:
            tracks[side] = set(database.tracks())
            recogniser = Recogniser(database)
            matches = {
                q["query"]: recogniser.identify(read_file(corpus / q["query"])) for q in queries
            }
        answers[side] = {
            query: match and (Path(match.track.source).name, match.offset)
            for query, match in matches.items()
        }
        scores[side] = score_queries({"queries": queries}, answers[side])

    def both(figure: Callable[[str], object]) -> str:
        return " / ".join(str(figure(side)) for side in _SIDES)

    def named(side: str) -> int:
        return sum(bool(a := answers[side][q["query"]]) and a[0] in q["tracks"] for q in queries)

    pairs = list(zip(*(found.values() for found in answers.values()), strict=True))
    shifts = [abs(a[1] - b[1]) for a, b in pairs if a and b and a[0] == b[0]]
    return {
        "minutes of music": round(sum(track.duration for track in tracks["with"]) / 60),
        "an export's CPU seconds, without / with": both(lambda side: round(spent_s[side], 1)),
        "times as fast": f"{spent_s['without'] / spent_s['with']:.2f}",
        "tracks alike in id, tags and duration": _of(
            len(tracks["with"] & tracks["without"]), paths
        ),
        f"clips named of {sum(bool(q['tracks']) for q in queries)}, without / with": both(named),
        "wrong or false answers, without / with": both(
            lambda side: scores[side]["wrong track"] + scores[side]["false match"]
        ),
        "offsets within 10 ms of each other": _of(sum(s <= 0.01 for s in shifts), shifts),
        **compare_analyses(paths, [scratch / side for side in _SIDES]),
    }


def compare_analyses(paths: list[Path], dbs: list[Path]) -> dict[str, str]:
    """`earmark describe` never uses the reader, so here it is given the reader's samples."""
    same_lists, agreements = 0, []
    with Database(dbs[0]) as without, Database(dbs[1]) as with_:
        for path in paths:
            plain, quick = (beginning(f(path), seconds=60) for f in (stream_file, stream_low_band))
            timbre = Timbre()
            timbre.push(plain)
            lists = (sounds_like(db, timbre.finish(), count=_NEAREST) for db in (without, with_))
            same_lists += len({tuple(each.track.id for each in one.similar) for one in lists}) == 1
            agreements.append(_agreement(describe([plain]), describe([quick])))
    keys, beats, chords = np.sum(agreements, axis=0)
    return {
        "`similar`: the same five, in order": _of(same_lists, paths),
        "`describe`: the same key and tempo": _of(keys, paths),
        "`describe`: every beat within 10 ms": _of(beats, paths),
        "`describe`: the same chords": _of(chords, paths),
    }


def _agreement(a: Description, b: Description) -> tuple[bool, bool, bool]:
    return (
        a.key == b.key and abs((a.tempo or 0) - (b.tempo or 0)) < 0.15,
        len(a.beats) == len(b.beats) and np.allclose(a.beats, b.beats, rtol=0, atol=0.01),
        [chord.chord for chord in a.chords] == [chord.chord for chord in b.chords],
    )


def _of(count: int, whole: list) -> str:
    return f"{count} of {len(whole)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the yardstick's")
    parser.add_argument("--cache", type=Path, required=True, help="for the encoded copies")
    parser.add_argument("--tracks", type=int, default=1, metavar="N", help="take every Nth")
    parser.add_argument("--clips", type=int, default=1, metavar="N", help="take every Nth")
    arguments = parser.parse_args()

    sources = sorted((arguments.corpus / "library").iterdir())[:: arguments.tracks]
    timed = sources[:: len(sources) // _TIMED_TRACKS + 1]
    rows = [time_reading(kind, copies_as(kind, timed, arguments.cache)) for kind in KINDS]
    header = ["ms for a second", "FFmpeg", "mpg123", "reader", "reader / FFmpeg"]
    print(format_table(header, rows, markdown=True), end="\n\n", flush=True)

    names = {source.name for source in sources}
    queries = json.loads((arguments.corpus / "truth.json").read_text())["queries"]
    known = [query for query in queries if names & set(query["tracks"])]
    unknown = [query for query in queries if not query["tracks"]][:: arguments.tracks]
    sample, columns = (known + unknown)[:: arguments.clips], []
    for kind in _EXPORTED:
        paths = copies_as(kind, sources, arguments.cache)
        with tempfile.TemporaryDirectory(dir=arguments.cache) as scratch:
            columns.append(compare_exports(paths, arguments.corpus, sample, Path(scratch)))
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    print(format_table([f"{len(sample)} clips", *_EXPORTED], rows, markdown=True))


if __name__ == "__main__":
    main()
