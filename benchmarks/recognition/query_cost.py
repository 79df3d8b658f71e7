"""CPU time for a query, beside audfprint's and another Earmark's, on the yardstick's clips.

They take turns, batch by batch, so that whatever else the machine does weighs on all alike.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks.yardstick.__main__ import run
from earmark.tables import print_table

BATCHES = 4

Cost = Callable[[list[Path]], float]


def command_cost(command: str, db: Path, clips: list[Path]) -> float:
    """The seconds that `clips` take, beyond those of starting up. The first only pays for that."""
    start = [command, "identify", "--db", db, "--json", clips[0]]
    return run([*start, *clips], Path())[1] - run(start, Path())[1]


def peer_cost(library: Path) -> Cost:
    from benchmarks.yardstick.peer import Peer

    peer = Peer(library)

    def cost(clips: list[Path]) -> float:
        began = time.process_time()
        for clip in clips:
            peer.match(clip)
        return time.process_time() - began

    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("corpus", type=Path)
    add("--db", type=Path, required=True, help="an export of its library, alone or among others")
    add("--beside", nargs=2, metavar=("EARMARK", "DB"), help="another release, and its export")
    add("--no-peer", action="store_true", help="leave audfprint out")
    add("--every", type=int, default=5, metavar="N", help="take one clip in N")
    args = parser.parse_args()
    queries = json.loads((args.corpus / "truth.json").read_text())["queries"][:: args.every]
    clips = [args.corpus / query["query"] for query in queries]

    costs: dict[str, Cost] = {"Earmark": partial(command_cost, "earmark", args.db)}
    if args.beside:
        costs[args.beside[0]] = partial(command_cost, *args.beside)
    if not args.no_peer:
        costs["audfprint"] = peer_cost(args.corpus / "library")
    seconds = dict.fromkeys(costs, 0.0)
    for batch in range(BATCHES):
        for name, cost in costs.items():
            seconds[name] += cost(clips[batch::BATCHES])
    print_table(
        [f"of {len(clips)} clips", "CPU a query", "Earmark's share of that"],
        (
            [name, f"{1000 * total / len(clips):.1f} ms", f"{seconds['Earmark'] / total:.2f}"]
            for name, total in seconds.items()
        ),
        markdown=True,
    )


if __name__ == "__main__":
    main()
