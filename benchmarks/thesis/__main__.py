"""Run the thesis's seven experiments on its own algorithm and on Earmark, and print the table."""

import argparse
import hashlib
import pickle
import sys
from collections.abc import Sequence
from pathlib import Path

from benchmarks.thesis.baseline_column import measure_baseline
from benchmarks.thesis.earmark_column import measure_earmark
from benchmarks.thesis.experiments import Column, Experiment, experiments, middle_minute
from benchmarks.thesis.table import markdown
from earmark.audio.files import read_file
from earmark.errors import EarmarkError
from earmark.fingerprint.model import DEFAULT_MODEL, read_model
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics

_SHORTEST_S = 24  # the live clip starts in the middle, and lasts ten seconds

Baseline = tuple[list[Samples], list[Experiment], Column]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.thesis", description=__doc__)
    add = parser.add_argument
    add("music", type=Path, help="a folder of two or more tracks")
    add("--pattern", default="*.*", help="which of its files to take, such as '**/song.ogg'")
    add("--acoustics", type=Path, metavar="FOLDER", help="rooms for the live test")
    add("--model", type=Path, default=DEFAULT_MODEL, help="for Earmark's column")
    add("--cache", type=Path, metavar="FOLDER", help="keeps the clips and the thesis's column")
    arguments = parser.parse_args(argv)
    model = read_model(arguments.model)
    tracks = sorted(arguments.music.resolve().glob(arguments.pattern))
    songs, trials, baseline = _cached_baseline(tracks, arguments.acoustics, arguments.cache)
    print(markdown(trials, baseline, measure_earmark(model, songs, trials)))


def _cached_baseline(tracks: list[Path], acoustics: Path | None, cache: Path | None) -> Baseline:
    if cache is None:
        return _baseline(tracks, acoustics)
    inputs = "\0".join(map(str, [*tracks, acoustics and acoustics.resolve()]))
    path = cache / f"{hashlib.sha256(ascii(inputs).encode()).hexdigest()[:16]}.pickle"
    if not path.exists():
        cache.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(".partial")
        partial.write_bytes(pickle.dumps(_baseline(tracks, acoustics)))
        partial.replace(path)
    return pickle.loads(path.read_bytes())


def _baseline(tracks: list[Path], acoustics: Path | None) -> Baseline:
    if len(tracks) < 2:
        raise EarmarkError(f"the experiments need two tracks or more, and found {len(tracks)}.")
    songs = [_song(path) for path in tracks]
    trials = list(experiments(songs, Acoustics(acoustics)))
    return songs, trials, measure_baseline(songs, trials)


def _song(path: Path) -> Samples:
    try:
        track = read_file(path)
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from error
    if not track.any() or len(song := middle_minute(track)) < _SHORTEST_S * RATE_HZ:
        raise EarmarkError(f"{path} has less than {_SHORTEST_S} s of sound.")
    return song


if __name__ == "__main__":
    try:
        main()
    except EarmarkError as error:
        sys.exit(str(error))
