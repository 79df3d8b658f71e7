import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.fingerprint.bands import Bands
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model, Notes, pack_model
from earmark.fingerprint.pipeline import fingerprint_clip
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.pca.fit import (
    DELAY_STEPS,
    DIMENSIONS,
    OrientedPca,
    apply,
    distorted_pairs,
    fit_layers,
)
from earmark_export.training.tflite import write_network
from earmark_tools.tunes import tune


def solved(clean, heard, *, pieces=1):
    pca = OrientedPca(clean.shape[1])
    for pair in zip(np.array_split(clean, pieces), np.array_split(heard, pieces), strict=True):
        pca.add(*pair)
    return pca.directions(2)


@pytest.fixture(scope="module")
def vectors():
    """Axis 0 varies most but is drowned, axis 1 is faint but clear, and axis 3 is the mean."""
    rng = np.random.default_rng(0)
    clean = rng.normal([0, 0, 0, 50], [3, 1, 2, 1], (4000, 4))
    return clean, clean + rng.normal(0, [6, 0.1, 2, 0.1], clean.shape)


def test_what_survives_distortion_comes_before_what_varies_most(vectors):
    assert np.abs(solved(*vectors)).argmax(axis=1).tolist() == [1, 2]


def test_projected_content_is_centred_and_white(vectors):
    projected = vectors[0] @ solved(*vectors).T
    assert projected.mean(axis=0) == pytest.approx(0, abs=1e-4)
    assert np.cov(projected.T) == pytest.approx(np.eye(2), abs=1e-2)


@given(pieces=st.integers(2, 50))
def test_pairs_may_arrive_in_any_number_of_pieces(vectors, pieces):
    whole = np.abs(solved(*vectors))
    assert np.abs(solved(*vectors, pieces=pieces)) == pytest.approx(whole, abs=1e-5)


def test_the_device_computes_what_training_did():
    music = tune(0, seconds=10)
    pairs = distorted_pairs([music], Acoustics(variety=1), np.random.default_rng(0))
    layers = fit_layers(pairs, count=15)
    model = Model(pack_model(write_network(layers), Notes("pca", DELAY_STEPS)))
    power = Spectra().push(music)
    expected = apply(layers, Bands("log").push(power))[:, 0, :DIMENSIONS]
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    on_device = fingerprint_clip(model, power).vectors[DELAY_STEPS:-DELAY_STEPS]
    assert on_device == pytest.approx(expected, abs=5e-3)
