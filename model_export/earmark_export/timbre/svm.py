"""A kernel support vector machine whose size does not grow with the collection."""

import numpy as np
from numpy.typing import NDArray

from earmark.similar.index import kernel
from earmark.units import Floats

_COST = 3.0
_ITERATIONS = 60
_LEAST_EIGENVALUE = 1e-2


def whitening(landmark_distances: Floats) -> Floats:
    """Maps kernel values at the landmarks to features whose dot products are the kernel."""
    values, vectors = np.linalg.eigh(kernel(landmark_distances))
    kept = values > _LEAST_EIGENVALUE  # the distance is not Euclidean, so some are negative
    return vectors[:, kept] / np.sqrt(values[kept])


def fit(features: Floats, labels: NDArray[np.int8], genres: int) -> Floats:
    """Each genre against the rest, by the squared hinge loss. The weights' last row is the bias."""
    from scipy import optimize  # slow to import, and most exports never get here

    mean = features.mean(axis=0)
    centred = features - mean
    targets = np.where(labels[:, None] == np.arange(genres), 1, -1).astype(np.float32)
    # Stepping in units of each weight's curvature makes a few dozen iterations enough.
    curvature = 1 + _COST * np.append(np.square(centred).sum(axis=0), len(labels))
    step = (curvature[:, None] ** -0.5).astype(np.float32)

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        weights = flat.reshape(-1, genres).astype(np.float32) * step
        shortfall = np.maximum(1 - targets * (centred @ weights[:-1] + weights[-1]), 0)
        pull = -2 * _COST * targets * shortfall
        gradient = np.vstack([weights[:-1] + centred.T @ pull, pull.sum(axis=0)]) * step
        value = np.square(weights[:-1]).sum() / 2 + _COST * np.square(shortfall).sum(dtype=float)
        return value, gradient.ravel().astype(float)

    start = np.zeros(len(step) * genres)
    found = optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", options={"maxiter": _ITERATIONS}
    )
    weights = found.x.reshape(-1, genres).astype(np.float32) * step
    weights[-1] -= mean @ weights[:-1]
    return weights
