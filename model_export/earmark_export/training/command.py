"""`earmark-train network` and `earmark-train calibrate`."""

import argparse
import hashlib
import importlib.util
import logging
import os
from collections.abc import Iterable
from pathlib import Path

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Notes, read_model, unpack_model
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.corpus import Piece, gather

SOUNDFONT = Path("/usr/share/sounds/sf2/FluidR3_GM.sf2")


def add_corpus_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="recorded music and MIDI files")
    add("--acoustics", type=Path, metavar="FOLDER", help="rooms, voices and noises, in subfolders")
    add("--work", type=Path, default=Path("build/training"), help="for the cache and checkpoints")
    add("--composed", type=int, default=320, metavar="COUNT", help="one-minute pieces to add")
    add("--soundfont", type=Path, default=SOUNDFONT, help="renders MIDI")
    add("--seed", type=int, default=1)


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add_corpus_arguments(parser)
    add = parser.add_argument
    add("-o", "--output", type=Path, required=True, metavar="MODEL")
    add("--clips", type=int, default=18_000, help="distorted clips to calibrate on")
    if command == "network":
        add("--steps", type=count, default=19_000, help="batches to train on; resumes if stopped")
        add("--from", dest="start", type=Path, metavar="MODEL", help="go on from its weights")
    else:
        add("--model", type=Path, required=True, help="the model whose network is kept")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(message)s", datefmt="%X")
    is_training = arguments.command == "network"
    check_paths(arguments.folders, arguments.output)
    if is_training:
        require("torch")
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
    model = calibrate(
        network,
        notes,
        [piece.samples for piece in pieces],
        acoustics,
        seed=arguments.seed,
        clips=arguments.clips,
        held_back=[piece.held_back for piece in pieces],
    )
    arguments.output.write_bytes(model)
    print(f"Wrote {arguments.output}")
    return 0


def read_corpus(arguments: argparse.Namespace) -> list[Piece]:
    folders = list(arguments.folders)
    for folder in folders:
        if not folder.is_dir():
            raise EarmarkError(f"{folder} is not a folder.")
    if arguments.composed:
        require("mido")
        from earmark_export.training.midi.compose import compose

        folders.append(arguments.work / f"composed-{arguments.seed}-{arguments.composed}")
        if not folders[-1].exists():
            partial = folders[-1].with_suffix(".partial")
            compose(partial, count=arguments.composed, seed=arguments.seed)
            partial.rename(folders[-1])
    return gather(folders, cache=arguments.work / "decoded", soundfont=arguments.soundfont)


def _train(pieces: list[Piece], arguments: argparse.Namespace) -> tuple[bytes, Notes]:
    from earmark_export.training import fit_network as loop
    from earmark_export.training.network import INT8_ABOVE, Network
    from earmark_export.training.pairs import CONTEXT_STEPS, SCALE, Pairs
    from earmark_export.training.tflite import write_network

    name = f"network-{arguments.seed}"
    if arguments.start:
        network, rate = Network.load(arguments.start), loop.FINE_TUNING_RATE
        # A run must never resume from the checkpoint of one that began elsewhere.
        name += f"-from-{hashlib.sha256(read_model(arguments.start)).hexdigest()[:8]}"
    else:
        network, rate = Network(seed=arguments.seed), loop.LEARNING_RATE
    acoustics = Acoustics(arguments.acoustics, seed=arguments.seed, variety=500)
    pairs = Pairs(pieces, acoustics, size=loop.BATCH_SIZE, seed=arguments.seed)
    checkpoint = arguments.work / f"{name}.pt"
    loop.fit_network(network, pairs, steps=arguments.steps, rate=rate, checkpoint=checkpoint)
    written = write_network(network.layers(), int8_above=INT8_ABOVE)
    return written, Notes("network", CONTEXT_STEPS, scale=SCALE)


def count(word: str) -> int:
    if (number := int(word)) < 1:
        raise ValueError(word)
    return number


def check_paths(folders: Iterable[Path], output: Path) -> None:
    """Find now what would otherwise show after hours of work."""
    for folder in (*folders, output.parent):
        if not folder.is_dir():
            raise EarmarkError(f"{folder} is not a folder.")
    if output.is_dir():
        raise EarmarkError(f"{output} is a folder: choose another name.")
    if not os.access(output.parent, os.W_OK):
        raise EarmarkError(f"cannot write {output}: no permission.")


def require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise EarmarkError(
                f"training needs {module}. In Earmark's repository, run `pip install '.[train]'`."
            )
