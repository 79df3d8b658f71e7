"""`earmark-train pca`."""

import argparse
import logging
import os
import sys
from pathlib import Path

import numpy as np
from tqdm import tqdm

from earmark.errors import EarmarkError
from earmark.fingerprint.model import read_model, unpack_model
from earmark.text import printable
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.command import check_paths
from earmark_export.training.pca.sample import sample_collection
from earmark_export.training.pca.train import DEFAULT_CLIPS, train

_FEWEST_CLIPS = 200
_MOST_CLIPS = 100_000
_CLIPS_PER_BACKGROUND = 60  # making a background costs as much as several clips
_MOST_BACKGROUNDS = 64


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="the audio to be recognised")
    add("-o", "--output", type=Path, required=True, metavar="MODEL", help="the .tflite to write")
    add(
        "--acoustics",
        type=Path,
        metavar="FOLDER",
        help="your own rooms, voices and noises, in subfolders (default: synthetic ones)",
    )
    add(
        "--clips",
        type=int,
        default=DEFAULT_CLIPS,
        metavar="COUNT",
        help="held-back clips to calibrate on, which sets the time taken (default: %(default)s)",
    )
    add("--seed", type=int, default=1, help="the same seed and files give the same model")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    _check(arguments)
    variety = min(arguments.clips // _CLIPS_PER_BACKGROUND, _MOST_BACKGROUNDS)
    acoustics = Acoustics(arguments.acoustics, seed=arguments.seed, variety=variety)
    recordings = sample_collection(
        arguments.folders,
        np.random.default_rng(arguments.seed),
        avoid=[arguments.acoustics] if arguments.acoustics else [],
        skip=lambda path, cause: tqdm.write(printable(f"skipped {path}: {cause}"), sys.stderr),
    )
    model = train(recordings, acoustics, seed=arguments.seed, clips=arguments.clips)
    _write(arguments.output, model)
    summary = (
        f"Wrote {arguments.output} ({len(model) // 1000} kB) from {len(recordings)} recordings"
    )
    print(printable(f"{summary}. Give it to export-db with --model."))
    return 0


def _check(arguments: argparse.Namespace) -> None:
    """Find what can be found now, and not after minutes of work."""
    if not _FEWEST_CLIPS <= arguments.clips <= _MOST_CLIPS:
        raise EarmarkError(f"--clips must be from {_FEWEST_CLIPS} to {_MOST_CLIPS}.")
    if arguments.seed < 0:
        raise EarmarkError("--seed must be 0 or more.")
    output: Path = arguments.output
    check_paths(arguments.folders, output)
    if output.exists() and (output.stat().st_size or not output.is_file()):
        try:
            unpack_model(read_model(output), origin=str(output))
        except EarmarkError as error:
            raise EarmarkError(f"{error} It is left as it is: choose another name.") from error


def _write(path: Path, model: bytes) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_bytes(model)
        partial.replace(path)
    except OSError as error:
        raise EarmarkError(f"cannot write {path}: {error.strerror}.") from error
    finally:
        partial.unlink(missing_ok=True)
