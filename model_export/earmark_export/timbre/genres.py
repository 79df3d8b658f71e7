"""Learns genres from tags, by nearest neighbours and by SVM, and keeps the better way."""

import importlib.util
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from earmark.similar.index import VOTERS, kernel, vote
from earmark.units import Floats, Ints
from earmark_export.timbre.collection import Collection, blocks

FEWEST_TRACKS = 5
MOST_GENRES = 64

_NO_GENRE = {"", "genre", "misc", "none", "other", "unknown", "unknowngenre"}

_COST = 3.0
_TOLERANCE = 0.1  # liblinear's own default
_LEAST_EIGENVALUE = 1e-2

_FOLDS = 5
_MOST_EXAMPLES = 10_000
_MOST_TESTS = 1_000  # which pins an accuracy to within three points

TOO_FEW_TAGS = f"Genre: not learned; it needs two genres with {FEWEST_TRACKS} tagged tracks each."


def tags_to_labels(tags: Sequence[str | None]) -> tuple[list[str], NDArray[np.int8]]:
    """The genres with enough tracks, each in its commonest spelling, and each tag's place in them.

    A tag that is none of them gets -1. With fewer than two genres there is nothing to learn.
    """
    names = [re.split(r"[;,\0]", tag or "")[0].strip() for tag in tags]
    keys = [_key(name) for name in names]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for key, name in zip(keys, names, strict=True):
        spellings[key][name] += 1
    counts = Counter(key for key in keys if key not in _NO_GENRE)
    kept = sorted(key for key, count in counts.most_common(MOST_GENRES) if count >= FEWEST_TRACKS)
    places = {key: place for place, key in enumerate(kept)} if len(kept) > 1 else {}
    genres = [spellings[key].most_common(1)[0][0] for key in places]
    return genres, np.array([places.get(key, -1) for key in keys], np.int8)


def _key(name: str) -> str:
    """The same for "Hip-Hop", "hip hop" and "HipHop"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))


def _whitening(landmark_distances: Floats) -> Floats:
    """Maps kernel values at the landmarks to features whose dot products are the kernel."""
    values, vectors = np.linalg.eigh(kernel(landmark_distances))
    kept = values > _LEAST_EIGENVALUE  # the distance is not Euclidean, so some are negative
    return vectors[:, kept] / np.sqrt(values[kept])


def fit_svm(features: Floats, labels: NDArray[np.int8]) -> Floats:
    """Each genre against the rest. Shaped (features + 1, genres): the last row is the bias."""
    from sklearn.svm import LinearSVC  # slow to import, and most exports never get here

    mean = features.mean(axis=0)  # liblinear penalises the bias, which centring keeps small
    machine = LinearSVC(C=_COST, dual=True, tol=_TOLERANCE, random_state=0)
    machine.fit(features - mean, labels)
    found = np.vstack([machine.coef_.T, machine.intercept_ - machine.coef_ @ mean])
    weights = np.zeros((len(found), labels.max() + 1), np.float32)
    weights[-1] = -np.inf  # a genre with no example never wins
    weights[:, machine.classes_] = np.hstack([-found, found]) if found.shape[1] == 1 else found
    return weights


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

    tests = np.argsort(folds, kind="stable")[:_MOST_TESTS]  # a large collection needs one fold
    by_vote = [
        vote(truth[nearest])
        for block in blocks(tests)
        for nearest in _nearest_in_other_folds(collection, examples, folds, block)
    ]
    scores = {"nearest neighbours": np.mean(by_vote == truth[tests])}
    machine = None
    if importlib.util.find_spec("sklearn"):  # a device does without it
        whitening = _whitening(collection.between_landmarks)
        features = np.concatenate(
            [
                kernel(collection.points(block).distances(collection.landmarks)) @ whitening
                for block in blocks(examples)
            ]
        )
        scores["SVM"] = np.mean(_by_svm(features, truth, folds, tests) == truth[tests])
        if scores["SVM"] > scores["nearest neighbours"]:
            weights = fit_svm(features, truth)
            machine = np.vstack([whitening @ weights[:-1], weights[-1]])
    ranked = sorted(scores.items(), key=lambda item: -item[1])
    ranked.append(("guessing", np.bincount(truth).max() / len(truth)))
    best, *others = (f"{score:.0%} by {method}" for method, score in ranked)
    return Learned(
        machine,
        f"Genre: accuracy {best} ({', '.join(others)}), "
        f"cross-validated on {len(examples):,} tracks in {genres} genres.",
    )


def _by_svm(features: Floats, truth: NDArray[np.int8], folds: Ints, tests: Ints) -> Ints:
    """Each test's genre, by an SVM that was fitted to the other folds."""
    found = np.empty(len(truth), np.int64)
    for fold in np.unique(folds[tests]):
        weights = fit_svm(features[folds != fold], truth[folds != fold])
        found[folds == fold] = (features[folds == fold] @ weights[:-1] + weights[-1]).argmax(1)
    return found[tests]


def _nearest_in_other_folds(
    collection: Collection, examples: Ints, folds: Ints, tests: Ints
) -> Ints:
    """Places in `examples`, shaped (tests, voters), nearest first."""
    points = collection.points(examples[tests])
    distances = np.hstack([points.distances(collection.points(b)) for b in blocks(examples)])
    distances[folds[tests, None] == folds] = np.inf
    return np.array([np.argsort(row)[:VOTERS].copy() for row in distances])
