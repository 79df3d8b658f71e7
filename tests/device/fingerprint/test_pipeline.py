from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.pipeline import Fingerprinter, audio_to_rows, fingerprint_clip
from earmark.units import FRAMES_PER_STEP, RATE_HZ, STEPS_PER_ROW
from earmark_export.distortions.shaping import change_speed
from tests.support.recognition import cut, default_model, music, silence
from tests.support.reference import reference_audio

places = st.lists(st.floats(0, 1), max_size=12)


def fingerprints(samples, pitch=0.0):
    return fingerprint_clip(default_model(), Spectra().push(samples), pitch=pitch)


@given(places, st.integers(1, 40), st.integers(0, 40))
def test_any_chunking_gives_the_same_frames(places, hop, overlap):
    samples, length = np.arange(300, dtype=np.float32), hop + overlap
    framer = Framer(length=length, hop=hop)
    frames = np.concatenate([framer.push(chunk) for chunk in cut(samples, places)])
    expected = [samples[start : start + length] for start in range(0, 301 - length, hop)]
    np.testing.assert_array_equal(frames, expected)


@given(places, st.floats(0, 4))
def test_any_chunking_gives_the_whole_file_rows(places, seconds):
    samples = music(1, 0, seconds)
    rows = audio_to_rows(default_model(), cut(samples, places))
    # The last bit of a product depends on the chunk, and can tip a layer's rounding to 8 bits.
    np.testing.assert_allclose(rows, fingerprints(samples).vectors[::STEPS_PER_ROW], atol=2e-3)


@given(places)
def test_finishing_early_changes_nothing_that_follows(places):
    samples = music(1, 0, 3)
    fingerprinter, vectors, frames = Fingerprinter(default_model()), [], 0
    for power in cut(Spectra().push(samples), places):
        vectors.append(fingerprinter.push(power).vectors)
        frames += len(power)
        last = fingerprinter.finish().vectors
        assert sum(map(len, vectors)) + len(last) == frames // FRAMES_PER_STEP
    whole = fingerprints(samples).vectors
    np.testing.assert_allclose(np.concatenate([*vectors, last]), whole, atol=2e-3)


@pytest.mark.parametrize("gain", [1e-4, -1, 30])
def test_fingerprints_do_not_depend_on_gain(gain):
    samples = music(1, 2, 5)
    np.testing.assert_allclose(
        fingerprints(gain * samples).vectors, fingerprints(samples).vectors, atol=2e-3
    )


def test_sound_has_unit_vectors_and_digital_silence_has_none():
    heard = fingerprints(np.concatenate([music(1, 0, 2), silence(2)]))
    np.testing.assert_allclose(np.linalg.norm(heard.vectors[:20], axis=1), 1, atol=1e-5)
    assert (heard.trust[:20] > 0).all()
    assert not heard.vectors[23:].any()
    assert not heard.trust[23:].any()


def test_moving_the_bands_undoes_a_change_of_speed():
    samples = music(2, 3, 4.5)
    fast = change_speed(samples, 1.03)
    original = fingerprints(samples).vectors[6]
    assert fingerprints(fast, 0.51).vectors[6] @ original > 0.85
    assert fingerprints(fast).vectors[6] @ original < 0.6


def test_the_shipped_model_gives_what_the_trained_network_gave():
    stored = np.load(Path(__file__).with_name("reference.npz"))
    heard = fingerprints(reference_audio())
    assert len(heard) == (3 * RATE_HZ - 1536) // 1024
    np.testing.assert_allclose(heard.vectors, stored["vectors"], atol=0.01)
    np.testing.assert_allclose(heard.trust, stored["trust"], rtol=0.03)
