"""Turns answers into figures."""

import statistics
from collections import defaultdict

REPORT_GRACE_S = 5  # a play may be announced this long after it ended


def score_queries(truth: dict, answers: dict[str, tuple[str, float] | None]) -> dict[str, float]:
    """`answers` maps each query to (library file name, offset in seconds), or None."""
    hits, placed, wrong, false = defaultdict(list), [], 0, 0
    for row in truth["queries"]:
        answer = answers[row["query"]]
        if not row["tracks"]:
            false += answer is not None
            continue
        right = answer is not None and answer[0] in row["tracks"]
        hits[row["condition"]].append(right)
        wrong += answer is not None and not right
        if right and row["condition"] == "room-5s":
            placed.append(abs(answer[1] - row["offset"]) <= 0.1)
    figures = {f"{name} %": 100 * statistics.fmean(found) for name, found in hits.items()}
    if placed:
        figures["offset within 0.1 s %"] = 100 * statistics.fmean(placed)
    return figures | {"wrong track": wrong, "false match": false}


def score_evening(plays: list[dict], starts: list[tuple[str, float]]) -> dict[str, float]:
    """`starts` holds (library file name, stream time at which it was announced)."""
    delays = []
    for play in plays:
        times = [
            at - play["begin"]
            for name, at in starts
            if name == play["track"] and play["begin"] <= at <= play["end"] + REPORT_GRACE_S
        ]
        delays += times[:1]
    return {
        "plays missed": len(plays) - len(delays),
        "extra announcements": len(starts) - len(delays),
        "median delay s": statistics.median(delays) if delays else float("inf"),
    }


def report(figures: dict[str, float], targets: dict[str, list]) -> int:
    """Print each figure beside its target; return how many fall short."""
    short = 0
    for name, value in figures.items():
        note = ""
        if name in targets:
            side, bound = targets[name]
            met = value >= bound if side == ">=" else value <= bound
            short += not met
            note = f"{side} {bound}" + ("" if met else "  SHORT")
        print(f"{name:30}{value:10.2f}  {note}")
    return short
