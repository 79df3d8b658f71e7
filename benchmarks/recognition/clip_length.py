"""Plots recall against clip length, for Earmark and audfprint, on the same clips."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.yardstick import scenes
from benchmarks.yardstick.peer import Peer
from earmark.audio.files import stream_file
from earmark.database.reader import Database
from earmark.search.recogniser import Recogniser
from earmark.tables import print_table

LENGTHS_S = (1, 1.5, 2, 3, 5, 10)
SNRS_DB = (10, 0)
PEER_LEAST_HASHES = 33  # the fewest at which it has no false match on the yardstick


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--db", type=Path, required=True, help="an export of its library")
    parser.add_argument("--acoustics", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, default=Path("recall.png"))
    args = parser.parse_args()
    stage, peer = scenes.Stage(args.acoustics, seed=3), Peer(args.corpus / "library")
    recogniser = Recogniser(Database(args.db))
    named = np.zeros((2, len(SNRS_DB), len(LENGTHS_S)))
    tracks = sorted((args.corpus / "library").iterdir())
    with tempfile.TemporaryDirectory() as scratch:
        clip = Path(scratch, "clip.wav")
        for track in tracks:
            music = scenes.load(track)
            for _, snr, length in np.ndindex(named.shape):  # so two clips a track
                condition = scenes.Condition(LENGTHS_S[length], snr_db=SNRS_DB[snr])
                scenes.save(clip, stage.hear(music, condition)[0])
                match = recogniser.identify(stream_file(clip))
                hashes, (name, _) = peer.match(clip)
                named[0, snr, length] += bool(match) and Path(match.track.source).name == track.name
                named[1, snr, length] += hashes >= PEER_LEAST_HASHES and name == track.name
    plot(100 * named / (2 * len(tracks)), args.output)


def plot(recall: np.ndarray, output: Path) -> None:
    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    rows = []
    for name, colour, curves in zip(("Earmark", "audfprint"), ("C0", "C1"), recall, strict=True):
        for snr_db, style, curve in zip(SNRS_DB, ("o-", "s--"), curves, strict=True):
            label = f"{name}, {snr_db} dB SNR"
            axes.plot(LENGTHS_S, curve, style, color=colour, label=label, clip_on=False)
            rows.append([label, *curve.round().astype(int)])
    axes.set(xscale="log", ylim=(0, 100), xlabel="clip length, seconds", ylabel="% named")
    axes.set_xticks(LENGTHS_S, map(str, LENGTHS_S))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(output, dpi=110)
    print_table(["seconds", *LENGTHS_S], rows, markdown=True)


if __name__ == "__main__":
    main()
