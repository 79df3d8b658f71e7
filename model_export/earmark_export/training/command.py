"""`earmark-train network` and `earmark-train calibrate`."""

import argparse
import importlib.util
import logging
from pathlib import Path

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Notes, read_model, unpack_model
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.corpus import Piece, gather

_SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="recorded music and MIDI files")
    add("--acoustics", type=Path, metavar="FOLDER", help="has rooms/, speakers/, speech/, noise/")
    add("--work", type=Path, default=Path("build/training"), help="for the cache and checkpoints")
    add("--composed", type=int, default=320, metavar="COUNT", help="one-minute pieces to add")
    add("--soundfont", type=Path, default=_SOUNDFONT, help="renders MIDI")
    add("--seed", type=int, default=1)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_corpus_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="MODEL")
    add("--clips", type=int, default=12_000, help="held-back clips to calibrate on")
    if command == "network":
        add("--steps", type=int, default=19_000, help="batches to train on; resumes if stopped")
    else:
        add("--model", type=Path, required=True, help="the model whose network is kept")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%X")
    is_training = arguments.command == "network"
    if is_training:
        _require("torch")
    pieces = read_corpus(arguments)
    held_back = [piece.samples for piece in pieces if piece.held_back]
    if len(held_back) < 4:
        raise EarmarkError(
            f"only {len(pieces)} pieces are long enough, which leaves too few to hold back for "
            "calibration. Add folders, or raise --composed."
        )
    if is_training:
        network, notes = _train([p for p in pieces if not p.held_back], arguments)
    else:
        network, notes = unpack_model(read_model(arguments.model), origin=str(arguments.model))

    from earmark_export.training.calibrate import calibrate

    acoustics = Acoustics(arguments.acoustics, seed=arguments.seed + 1, variety=100)
    options = {"seed": arguments.seed, "clips": arguments.clips}
    arguments.output.write_bytes(calibrate(network, notes, held_back, acoustics, **options))
    print(f"Wrote {arguments.output}")
    return 0


def read_corpus(arguments: argparse.Namespace) -> list[Piece]:
    folders = list(arguments.folders)
    for folder in folders:
        if not folder.is_dir():
            raise EarmarkError(f"{folder} is not a folder.")
    if arguments.composed:
        _require("mido")
        from earmark_export.training.compose import compose

        folders.append(arguments.work / f"composed-{arguments.seed}-{arguments.composed}")
        if not folders[-1].exists():
            partial = folders[-1].with_suffix(".partial")
            compose(partial, count=arguments.composed, seed=arguments.seed)
            partial.rename(folders[-1])
    return gather(folders, cache=arguments.work / "decoded", soundfont=arguments.soundfont)


def _train(pieces: list[Piece], arguments: argparse.Namespace) -> tuple[bytes, Notes]:
    from earmark_export.training.fit_network import BATCH_SIZE, fit_network
    from earmark_export.training.network import INT8_ABOVE
    from earmark_export.training.pairs import CONTEXT_STEPS, SCALE, Pairs
    from earmark_export.training.tflite_writer import write_network

    acoustics = Acoustics(arguments.acoustics, seed=arguments.seed, variety=500)
    pairs = Pairs(pieces, acoustics, size=BATCH_SIZE, seed=arguments.seed)
    checkpoint = arguments.work / f"network-{arguments.seed}.pt"
    network = fit_network(pairs, steps=arguments.steps, seed=arguments.seed, checkpoint=checkpoint)
    written = write_network(network.layers(), int8_above=INT8_ABOVE)
    return written, Notes("network", CONTEXT_STEPS, scale=SCALE)


def _require(module: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise EarmarkError(f"training needs {module}. Install Earmark with its `train` extra.")
