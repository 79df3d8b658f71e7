"""The two ways to name a genre. The exporter tries both, and stores the better."""

import numpy as np
from numpy.typing import NDArray

from earmark.units import Floats

VOTERS = 5


def vote(labels: NDArray[np.int8]) -> int:
    """The genre of the nearest tagged tracks, given nearest first. Nearer ones count for more."""
    voters = labels[:VOTERS]
    return int(np.bincount(voters, 1 / np.arange(2, len(voters) + 2)).argmax())


def kernel(distances: Floats) -> Floats:
    """What the support vector machine sees of the distances to the landmarks."""
    return np.exp(-np.square(distances))


def decide(svm: Floats, landmark_distances: Floats) -> int:
    return int((kernel(landmark_distances) @ svm[:-1] + svm[-1]).argmax())
