"""Precision at five by soundtrack, hubs and orphans, beside a plain MFCC baseline."""

import argparse
import time
from pathlib import Path

import numpy as np

from earmark.events import Track
from earmark.similar.distance import Points, signature
from earmark.similar.features import MFCCS
from earmark.similar.timbre import Timbre, model_to_gaussians
from earmark.units import RATE_HZ
from earmark_export.timbre.attachment import TimbreEntry, timbre_attachment
from earmark_export.training.corpus import gather

_NEAREST = 5
_HUB = 3 * _NEAREST  # a track on this many lists or more
_CHUNK = 1 << 15


def model_of(samples: np.ndarray) -> bytes | None:
    timbre = Timbre()
    for start in range(0, len(samples), _CHUNK):
        timbre.push(samples[start : start + _CHUNK].astype(np.float32))
    return timbre.finish()


def entry(number: int, model: bytes, genre: str | None) -> TimbreEntry:
    track = Track(f"{number}", f"Track {number}", None, None, 0, f"music/{number}")
    return TimbreEntry(track, genre, lambda: model)


def baseline(models: list[bytes]) -> np.ndarray:
    """One Gaussian over 20 MFCCs, and the symmetrised divergence as it is."""
    gaussians = [next(model_to_gaussians(model)) for model in models]
    means = np.array([mean[:MFCCS] for mean, _ in gaussians])
    covariances = np.array([covariance[:MFCCS, :MFCCS] for _, covariance in gaussians])
    precisions, apart = np.linalg.inv(covariances), means - means[:, None]
    one_way = np.einsum("aij,bij->ab", precisions, covariances)
    one_way += np.sum(apart @ precisions * apart, axis=2)
    return one_way + one_way.T


def report(name: str, distances: np.ndarray, groups: np.ndarray) -> None:
    np.fill_diagonal(distances, np.inf)
    nearest = np.argsort(distances)[:, :_NEAREST]
    listed = np.bincount(nearest.ravel(), minlength=len(groups))
    print(
        f"{name:10} precision at five {np.mean(groups[nearest] == groups[:, None]):.3f}, "
        f"hubs {np.mean(listed >= _HUB):.1%}, orphans {np.mean(listed == 0):.1%}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soundtracks", type=Path, nargs="+", help="one folder for each")
    parser.add_argument("--cache", type=Path, required=True)
    arguments = parser.parse_args()

    pieces = [
        (folder.name, piece.samples)
        for folder in arguments.soundtracks
        for piece in gather([folder], cache=arguments.cache, soundfont=Path())
    ]
    start = time.process_time()
    found = [(group, model) for group, samples in pieces if (model := model_of(samples))]
    speed = sum(len(samples) for _, samples in pieces) / RATE_HZ / (time.process_time() - start)
    found = list(dict.fromkeys(found))  # one package links each track under six languages
    groups, models = np.array([group for group, _ in found]), [model for _, model in found]
    print(f"{len(models)} tracks, modelled at {speed:.0f} times real time")

    report("baseline", baseline(models), groups)
    signatures = np.array([signature(model) for model in models])
    points = Points.among(signatures, signatures)
    report("Earmark", points.distances(points), groups)
    print(
        timbre_attachment(
            [entry(n, model, group) for n, (group, model) in enumerate(found)]
        ).summary
    )


if __name__ == "__main__":
    main()
