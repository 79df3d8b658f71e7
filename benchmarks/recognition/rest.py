"""The share of a core that `earmark listen` takes while it hears nothing that it knows."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.yardstick import scenes
from benchmarks.yardstick.__main__ import run
from benchmarks.yardstick.corpus import split_tracks
from benchmarks.yardstick.scenes import RATE, rms
from earmark.tables import print_table

SECONDS = 300


def sounds(corpus: Path, stage: scenes.Stage) -> dict[str, np.ndarray]:
    count = SECONDS * RATE
    hum = sum(np.sin(2 * np.pi * 50 * k * np.arange(count) / RATE) / k for k in range(1, 6))
    hiss = stage.rng.standard_normal(count)
    unknown = [scenes.load(path)[20 * RATE : 80 * RATE] for path in split_tracks(corpus)[1][::4]]
    music = np.resize(np.concatenate([each / rms(each) for each in unknown]), count)
    return {
        "a moment": 0.002 * hiss[: RATE // 10],
        "an empty room": 0.002 * (hiss + hum),
        "talk": 0.02 * stage.background(count, "talker") + 0.001 * hiss,
        "unknown music": 0.02 * music + 0.001 * hiss,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="the yardstick's")
    parser.add_argument("--acoustics", type=Path, required=True)
    parser.add_argument("--db", type=Path, required=True)
    parser.add_argument("--peer", nargs=2, metavar=("EARMARK", "DB"), help="another release")
    args = parser.parse_args()
    programs = {"this": ("earmark", args.db)} | ({"peer": args.peer} if args.peer else {})
    rows, startup = [], {}
    with tempfile.TemporaryDirectory() as folder:
        for sound, samples in sounds(args.corpus, scenes.Stage(args.acoustics, seed=7)).items():
            scenes.save(path := Path(folder) / "sound.wav", samples)
            cells = []
            for name, (program, db) in programs.items():
                events, cpu_s = run(
                    [program, "listen", "--db", db, "--input", path, "--json"], Path()
                )
                assert not events, json.dumps(events)
                cells.append(f"{(cpu_s - startup.setdefault(name, cpu_s)) / SECONDS:.2%}")
            rows.append([sound, *cells])
    print_table(["sound", *programs], rows[1:], markdown=True)


if __name__ == "__main__":
    main()
