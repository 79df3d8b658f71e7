"""Learns genres both ways, and keeps the way that cross-validates better."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from earmark.similar.index import VOTERS, kernel, vote
from earmark.units import Floats, Ints
from earmark_export.timbre import svm
from earmark_export.timbre.collection import Collection, blocks
from earmark_export.timbre.tags import FEWEST_TRACKS

_FOLDS = 5
_MOST_EXAMPLES = 10_000
_MOST_TESTS = 1_000  # which pins an accuracy to within three points

TOO_FEW_TAGS = f"Genre: not learned; it needs two genres with {FEWEST_TRACKS} tagged tracks each."


@dataclass(frozen=True)
class Learned:
    svm: Floats | None  # None if the nearest neighbours should vote
    summary: str


def learn_genres(collection: Collection, labels: NDArray[np.int8]) -> Learned:
    tagged = np.flatnonzero(labels >= 0)
    if not len(tagged):
        return Learned(None, TOO_FEW_TAGS)
    examples = tagged[:_MOST_EXAMPLES]
    truth, genres = labels[examples], int(labels.max()) + 1
    folds = np.empty(len(examples), np.int64)
    folds[np.argsort(truth, kind="stable")] = np.arange(len(examples)) % _FOLDS  # stratified

    whitening = svm.whitening(collection.between_landmarks)
    features = np.concatenate(
        [
            kernel(collection.points(block).distances(collection.landmarks)) @ whitening
            for block in blocks(examples)
        ]
    )
    by_svm = np.empty_like(truth)
    for fold in range(_FOLDS):
        weights = svm.fit(features[folds != fold], truth[folds != fold], genres)
        by_svm[folds == fold] = (features[folds == fold] @ weights[:-1] + weights[-1]).argmax(1)
    tests = np.arange(min(len(examples), _MOST_TESTS))
    by_vote = [
        vote(truth[nearest])
        for block in blocks(tests)
        for nearest in _nearest_in_other_folds(collection, examples, folds, block)
    ]
    svm_right = np.mean(by_svm[tests] == truth[tests])
    vote_right = np.mean(by_vote == truth[tests])

    results = [f"{vote_right:.0%} by nearest neighbours", f"{svm_right:.0%} by SVM"]
    machine = None
    if svm_right > vote_right:
        results.reverse()
        weights = svm.fit(features, truth, genres)
        machine = np.vstack([whitening @ weights[:-1], weights[-1]])
    return Learned(
        machine,
        f"Genre: accuracy {results[0]} ({results[1]}, {np.bincount(truth).max() / len(truth):.0%} "
        f"by guessing), cross-validated on {len(examples):,} tracks in {genres} genres.",
    )


def _nearest_in_other_folds(
    collection: Collection, examples: Ints, folds: Ints, tests: Ints
) -> Ints:
    """Places in `examples`, shaped (tests, voters), nearest first."""
    points = collection.points(examples[tests])
    distances = np.hstack([points.distances(collection.points(b)) for b in blocks(examples)])
    distances[folds[tests, None] == folds] = np.inf
    return np.array([np.argsort(row)[:VOTERS].copy() for row in distances])
