"""Buries the yardstick's tracks among distractors, and prints what each size costs.

Stop it at any time: the same command carries on. Figures are kept for each model file; after a
change to the code, measure them again with --again.
"""

import argparse
import hashlib
import importlib.util
import json
import os
import sys
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"  # before numpy loads

from benchmarks.scale import measures, peers
from benchmarks.scale.libraries import Libraries
from benchmarks.scale.measures import Figures
from benchmarks.scale.tables import TABLES, markdown
from earmark.database.manifest import Precision
from earmark.fingerprint.model import DEFAULT_MODEL, read_model

ALBUM_TRACKS = 12
PEER_TRACKS = 1000
COST_ONLY_TRACKS = 100_000


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scale", description=__doc__)
    add = parser.add_argument
    add("yardstick", type=Path, help="the yardstick's corpus, with truth.json")
    add("music", type=Path, help="the recorded training music")
    add("--work", type=Path, default=Path("build/scale"), help="takes about 12 GB")
    add("--decoded", type=Path, default=Path("build/training/decoded"), help="a cache of the music")
    add("--model", type=Path, default=DEFAULT_MODEL)
    add("--pool", type=int, default=950, help="four-minute distractors to render from audio")
    add("--sizes", type=int, nargs="+", default=[50, 1000, 10_000, 100_000], metavar="TRACKS")
    add("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    add("--clips", type=int, default=200, help="of each condition")
    add("--unknown", type=int, default=200, help="unknown clips, of the yardstick's 1,200")
    add("--peer-clips", type=int, default=50, help="of each condition")
    add("--seconds", type=int, default=120, help="of unknown music to listen to")
    add("--seed", type=int, default=1)
    add("--again", action="store_true", help="keep the databases, but measure them again")
    return parser.parse_args()


class Run:
    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        model = read_model(arguments.model)
        inputs = ("yardstick", "music", "decoded", "pool", "seed")
        self._libraries = Libraries(
            arguments.work, model, **{n: vars(arguments)[n] for n in inputs}
        )
        self._model_id = hashlib.sha256(model).hexdigest()[:12]
        self.tables: dict[str, dict[str, Figures]] = {name: {} for name in arguments.tables}

    def measure(self, tracks: int, precision: Precision) -> None:
        options, libraries = self._arguments, self._libraries
        label, database = f"{tracks:,}, {precision}", libraries.path(tracks, precision)
        # Only the first writing is a fresh one. Later ones bring in a new calibration, if any.
        written = libraries.write(tracks, precision)
        self._add("writing", label, (), lambda: written, lasting=True)

        def updating() -> Figures:
            album = libraries.write(tracks, precision, extra=ALBUM_TRACKS)
            libraries.write(tracks, precision)
            return album | {"unchanged_s": libraries.write(tracks, precision)["cpu_s"]}

        def listening() -> Figures:
            return measures.listening(
                database, *map(libraries.unknown_stream, (options.seconds, 0))
            )

        if tracks < COST_ONLY_TRACKS:
            counts = {"known": options.clips, "unknown": options.unknown}
            clips = measures.choose_clips(options.yardstick, **counts)
            self._add("recall", label, counts.values(), partial(measures.recall, database, clips))
        if precision == "float32" or tracks >= COST_ONLY_TRACKS:
            self._add("listening", label, [options.seconds], listening)
        if precision == "float32" and tracks >= PEER_TRACKS:
            self._add("updating", label, (), updating)
        if precision == "float32" and tracks == PEER_TRACKS:
            for peer, name in peers.PEERS.items():
                self._add("peers", name, [options.peer_clips], partial(self._peer, peer, database))

    def _peer(self, peer: str, database: Path) -> Figures:
        if peer == "faiss" and not database.with_suffix(".faiss").exists():
            peers.build_faiss(database)
        inputs = (peer, database, self._arguments.yardstick, self._arguments.peer_clips)
        (figures,), cost = measures.run(peers.__name__, *inputs)
        return figures | {"peak_mb": cost["peak_mb"]}

    def _add(
        self,
        table: str,
        label: str,
        settings: Iterable[int],
        measure: Callable[[], Figures],
        *,
        lasting: bool = False,
    ) -> None:
        """Put figures in a table, measuring them unless an earlier run did."""
        if table not in self.tables and not lasting:
            return
        path = self._libraries.folder / "figures.json"
        kept = json.loads(path.read_text()) if path.exists() else {}
        key = json.dumps([table, label, *settings, None if lasting else self._model_id])
        if key not in kept or (self._arguments.again and not lasting):
            kept[key] = measure()
            path.with_suffix(".partial").write_text(json.dumps(kept, indent=1))
            path.with_suffix(".partial").replace(path)
            print(table, label, kept[key], file=sys.stderr)
        self.tables.get(table, {})[label] = kept[key]


def main() -> None:
    arguments = parse_arguments()
    if "peers" in arguments.tables and not importlib.util.find_spec("faiss"):
        sys.exit("The peers need `pip install faiss-cpu`; or leave them out of --tables.")
    run = Run(arguments)
    for tracks in arguments.sizes:
        if tracks < COST_ONLY_TRACKS:
            run.measure(tracks, "float32")
        if tracks == PEER_TRACKS or tracks >= COST_ONLY_TRACKS:
            run.measure(tracks, "int8")
    for table, rows in run.tables.items():
        print(f"## {table.capitalize()}\n\n{markdown(table, rows)}\n")


if __name__ == "__main__":
    main()
