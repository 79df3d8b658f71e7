"""Learns the layers, one after the other, as in Burges's distortion discriminant analysis.

Each is an oriented PCA. With C the second moments of the clean vectors, and D those of the heard
less the clean, it solves C v = lambda D v, and keeps the directions with the most content for their
distortion. A fingerprint spans 0.6 s, where Burges's spans 6 s: the search adds up the evidence
over longer times. Trust is a constant, so noisy moments weigh as much as clear ones.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, islice

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg
from tqdm import tqdm

from earmark.fingerprint.bands import BANDS, CHANNELS, Bands
from earmark.fingerprint.mclt import Spectra
from earmark.units import FRAME_HOP, FRAMES_PER_STEP, RATE_HZ, STEPS_PER_ROW, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, unit
from earmark_export.distortions.studio import THESIS_DISTORTIONS
from earmark_export.training.tflite import Layer

_RIDGE = 0.02  # of the mean variance: no direction is trusted because a small sample missed it

_STEP = FRAMES_PER_STEP * FRAME_HOP
_LENGTH = LEAD_IN + 5 * RATE_HZ
_SEMITONES = 4  # either way: a few recordings then fill every band, and none is learned by heart
_EASIER_DB = 5  # the network's scenes are harder than a linear model can learn from

DIMENSIONS = 96
DELAY_STEPS = STEPS_PER_ROW // 2

_TRUST = 20.0  # calibration scales it
_DETAIL = 0  # the de-equalised channel of the features

Pair = tuple[Floats, Floats]  # clean and heard features


class OrientedPca:
    """Sums second moments as pairs arrive, so its memory does not grow with their number."""

    def __init__(self, size: int) -> None:
        self._sum = np.zeros(size)
        self._content = np.zeros((size, size))
        self._distortion = np.zeros((size, size))
        self._count = 0

    def add(self, clean: Floats, heard: Floats) -> None:
        """Learn from vectors and their distorted versions, both shaped (count, size)."""
        error = heard - clean
        self._sum += clean.sum(axis=0)
        self._content += clean.T @ clean
        self._distortion += error.T @ error
        self._count += len(clean)

    def directions(self, count: int) -> Floats:
        """The best directions first, shaped (count, size). Content has unit variance along each.

        All are at right angles to the mean. So the projection needs no bias, and silence, like
        the nothing beyond a clip's ends, stays at zero and resembles no track.
        """
        basis = linalg.null_space(self._sum[None])
        content, distortion = (
            basis.T @ moments @ basis / self._count for moments in (self._content, self._distortion)
        )
        distortion += _RIDGE * distortion.diagonal().mean() * np.eye(len(distortion))
        best = [len(content) - count, len(content) - 1]
        ratios, vectors = linalg.eigh(content, distortion, subset_by_index=best)
        whitened = vectors / np.sqrt(ratios.clip(min=_RIDGE * ratios[-1]))
        return (basis @ whitened).T[::-1].astype(np.float32)


def distorted_pairs(
    recordings: Sequence[Samples], acoustics: Acoustics, rng: np.random.Generator
) -> Iterator[Pair]:
    """An endless supply. Each has one of the thesis's distortions, with a room and noise on top."""
    for distort in cycle(THESIS_DISTORTIONS.values()):
        passage = _passage(recordings[int(rng.integers(len(recordings)))], rng)
        clean = passage[_STEP // 2 :][LEAD_IN:_LENGTH]
        # As in Burges's training, being up to half a step out of line is one more distortion.
        played = distort(passage[rng.integers(_STEP) :][:_LENGTH])
        heard = anywhere(played, acoustics, rng, easier_db=_EASIER_DB)
        yield Bands("log").push(Spectra().push(clean)), Bands("log").push(Spectra().push(heard))


def _passage(recording: Samples, rng: np.random.Generator) -> Samples:
    """From a random place, at a random pitch. A short recording goes round again."""
    speed = 2 ** (rng.uniform(-_SEMITONES, _SEMITONES) / 12)
    places = rng.integers(len(recording)) + np.arange(int((_LENGTH + 2 * _STEP) * speed))
    return unit(change_speed(recording.take(places, mode="wrap").astype(np.float32), speed))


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
