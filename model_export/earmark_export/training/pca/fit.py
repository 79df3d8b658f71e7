"""Learns the layers, one after the other, as in Burges's distortion discriminant analysis."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import tqdm

from earmark.fingerprint.bands import BANDS, CHANNELS
from earmark.units import FRAMES_PER_STEP, STEPS_PER_ROW, Floats
from earmark_export.training.layers import Layer
from earmark_export.training.pca.oriented import OrientedPca

DIMENSIONS = 96
DELAY_STEPS = STEPS_PER_ROW // 2

_TRUST = 20.0  # calibration scales it
_DETAIL = 0  # the de-equalised channel of the features

Pair = tuple[Floats, Floats]  # clean and heard features


def fit_layers(pairs: Iterator[Pair], *, count: int) -> list[Layer]:
    """Each layer learns from `count` pairs of its own."""
    layers = [_peaks()]
    # The first sums up one step's spectrum. The second spans the steps between two stored rows.
    for name, steps, bands, channels in (
        ("first layer", 1, BANDS, 1),
        ("second layer", STEPS_PER_ROW, 1, DIMENSIONS),
    ):
        pca = OrientedPca(steps * bands * channels)
        for pair in tqdm(islice(pairs, count), name, count, disable=None):
            pca.add(*(_windows(apply(layers, side), steps, bands)[:, 0] for side in pair))
        weights = pca.directions(DIMENSIONS).reshape(DIMENSIONS, steps, bands, channels)
        layers.append(Layer(weights, np.zeros(DIMENSIONS, np.float32)))
    return [*layers[:-1], _with_trust(layers[-1])]


def apply(layers: Iterable[Layer], features: Floats) -> Floats:
    """What the device computes from (frames, bands, channels), wherever it has all its context."""
    for layer in layers:
        outputs, steps, bands, _ = layer.weights.shape
        windows = _windows(features, steps, bands)[:: layer.stride[0], :: layer.stride[1]]
        features = np.tensordot(windows, layer.weights.reshape(outputs, -1).T, 1) + layer.bias
        if layer.relu:
            features = features.clip(min=0)
    return features


def _windows(features: Floats, steps: int, bands: int) -> Floats:
    windows = sliding_window_view(features, (steps, bands, features.shape[2]))
    return windows.reshape(*windows.shape[:2], -1)


def _peaks() -> Layer:
    """Keep what stands above the envelope in each step: noise and echoes fill the valleys first."""
    weights = np.zeros((1, FRAMES_PER_STEP, 1, CHANNELS), np.float32)
    weights[..., _DETAIL] = 1 / FRAMES_PER_STEP
    return Layer(weights, np.zeros(1, np.float32), (FRAMES_PER_STEP, 1), relu=True)


def _with_trust(layer: Layer) -> Layer:
    weights = np.concatenate([layer.weights, np.zeros_like(layer.weights[:1])])
    return Layer(weights, np.append(layer.bias, np.float32(_TRUST)))
