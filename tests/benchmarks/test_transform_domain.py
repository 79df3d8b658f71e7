"""The 8xMDCT codec, and the features that are taken from coefficients."""

from functools import cache

import numpy as np
import pytest
import soxr

from benchmarks.transform_domain import mdct8
from benchmarks.transform_domain.features import FromAtoms, FromFrames, FromSamples
from benchmarks.transform_domain.mdct8 import CODEC_HZ, FRAME
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import save

CLICK_S = 0.8


@cache
def note_and_click():
    """An A at 880 Hz, at RATE_HZ."""
    samples = 0.2 * np.sin(2 * np.pi * 880 * np.arange(2 * RATE_HZ) / RATE_HZ)
    samples *= np.hanning(len(samples))
    samples[round(CLICK_S * RATE_HZ)] += 0.75
    return samples.astype(np.float32)


def snr_db(samples, stream):
    error = mdct8.decode(stream)[: len(samples)] - samples
    return 10 * np.log10(samples @ samples / (error @ error))


@pytest.mark.parametrize("size", mdct8.SIZES)
def test_each_mdct_is_orthonormal_and_finds_a_tone(size):
    tone = np.cos(np.pi * 20.5 / size * np.arange(4 * FRAME) + 1).astype(np.float32)
    lines = mdct8.mdct(tone, size)
    assert np.allclose(mdct8.imdct(lines), tone, atol=1e-4)
    # A sine window leaks 0.2% beyond two lines either side.
    assert np.square(lines[1:-1, 18:23]).sum() > 0.997 * np.square(lines[1:-1]).sum()


def test_a_round_trip_keeps_to_its_rate_and_improves_with_it():
    samples = soxr.resample(tune(0, seconds=2), RATE_HZ, CODEC_HZ)
    stream = mdct8.encode(samples, kbps=128)
    assert 127 < 8 * stream.size / (len(stream) * FRAME / CODEC_HZ) / 1000 <= 128
    ratios = [snr_db(samples, mdct8.truncate(stream, kbps=kbps)) for kbps in (2, 8, 32, 128)]
    assert ratios[0] > 3
    assert (np.diff(ratios) > 5).all()
    assert ratios[-1] > 45


def test_silence_survives_the_round_trip():
    assert not mdct8.decode(mdct8.encode(np.zeros(1000), kbps=32)).any()


@pytest.mark.parametrize("source", ["samples", "mp3", "aac", "8xMDCT"])
def test_features_find_the_click_and_the_note(tmp_path, source):
    samples = soxr.resample(note_and_click(), RATE_HZ, CODEC_HZ)
    if source == "samples":
        features = FromSamples(samples)
    elif source == "8xMDCT":
        features = FromAtoms(mdct8.read_atoms(mdct8.encode(samples, kbps=32)))
    else:
        features = FromFrames.read(save(tmp_path / "a", note_and_click(), source, rate_hz=CODEC_HZ))
    times_s, strengths = features.onsets()
    assert times_s[strengths.argmax()] == pytest.approx(CLICK_S, abs=0.04)
    assert features.chroma().sum(axis=0).argmax() // 3 == 9
    assert np.isfinite(features.mfccs().values).all()
    assert features.mfccs().values.shape[1] == 13
