"""What a database costs and achieves, through the real commands."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import soundfile

Figures = dict[str, float]
Clip = dict[str, Any]  # a row of the yardstick's truth.json, with `query` made absolute

CONDITIONS = ("room-5s", "noisy-10s")


def run(*arguments: object) -> tuple[list[dict[str, Any]], Figures]:
    """Run `python -m ...`, and return its lines of JSON and its cost."""
    meter = [sys.executable, "-I", "-S", str(Path(__file__).with_name("usage.py"))]
    command = [*meter, sys.executable, "-m", *map(str, arguments)]
    output = subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    *lines, cost = map(json.loads, output.splitlines())
    if cost["status"] not in ((0, 1) if "identify" in arguments else (0,)):
        sys.exit(f"{' '.join(map(str, arguments[:4]))} exited with {cost['status']}")
    return lines, cost


def choose_clips(yardstick: Path, *, known: int, unknown: int) -> list[Clip]:
    """So many of each condition and of the unknown clips, evenly spaced among them."""
    queries = json.loads((yardstick / "truth.json").read_text())["queries"]
    clips = []
    for condition, count in (dict.fromkeys(CONDITIONS, known) | {"unknown": unknown}).items():
        rows = [row for row in queries if row["condition"] == condition]
        count = min(count, len(rows))
        clips += [rows[number * len(rows) // count] for number in range(count)]
    return [clip | {"query": str(yardstick / clip["query"])} for clip in clips]


def score(clips: Sequence[Clip], sources: Sequence[str | None]) -> Figures:
    """`sources` holds the source of the track that each clip was taken for."""
    figures = dict.fromkeys(("wrong", "false", "unknown", *CONDITIONS), 0.0)
    for clip, source in zip(clips, sources, strict=True):
        figures["unknown"] += not clip["tracks"]
        if source and Path(source).name in clip["tracks"]:
            peers = sum(other["condition"] == clip["condition"] for other in clips)
            figures[clip["condition"]] += 100 / peers
        elif source:
            figures["wrong" if clip["tracks"] else "false"] += 1
    return figures


def recall(database: Path, clips: Sequence[Clip]) -> Figures:
    queries = [clip["query"] for clip in clips]
    lines, cost = run("earmark", "identify", "--db", database, "--json", *queries)
    sources = [line["match"] and line["match"]["track"]["source"] for line in lines]
    return score(clips, sources) | {"clip_ms": 1000 * cost["cpu_s"] / len(clips)}


def listening(database: Path, stream: Path, moment: Path) -> Figures:
    """The cost of each second of `stream`, beyond that of starting up to hear a `moment`."""

    def listen(audio: Path) -> tuple[list[dict[str, Any]], Figures]:
        _evict(database)
        return run("earmark", "listen", "--db", database, "--json", "--input", audio)

    _, start = listen(moment)
    events, whole = listen(stream)
    whole["read_mb"] -= stream.stat().st_size / 1e6
    seconds = soundfile.info(stream).duration
    each_second = {name: (whole[name] - start[name]) / seconds for name in whole}
    return {
        "peak_mb": whole["peak_mb"],
        "cpu_percent": 100 * each_second["cpu_s"],
        "reads": each_second["reads"],
        "read_mb": each_second["read_mb"],
        "disk_mb": each_second["disk_mb"],
        "start_s": start["wall_s"],
        "start_cpu_s": start["cpu_s"],
        "announced": sum(event["type"] == "started" for event in events),
    }


def _evict(database: Path) -> None:
    """Drop a database from the page cache, as if the machine had just started."""
    for path in database.rglob("*"):
        if path.is_file():
            with path.open("rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
