import numpy as np
import pytest

from earmark.audio.arrays import ArrayConditioner
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ


def tone(rate_hz):
    return 0.5 * np.sin(2 * np.pi * 440 * np.arange(rate_hz) / rate_hz)


def conditioned(*arrays, **options):
    conditioner = ArrayConditioner()
    return np.concatenate([*(conditioner.push(a, **options) for a in arrays), conditioner.finish()])


def test_samples_pass_through_untouched():
    samples = tone(RATE_HZ).astype(np.float32)
    np.testing.assert_array_equal(ArrayConditioner().push(samples), samples)


@pytest.mark.parametrize("rate_hz", [RATE_HZ, 8000, 48_000])
@pytest.mark.parametrize(
    "held",
    [
        lambda x: x,
        lambda x: (x * 2**15).astype(">i2"),
        lambda x: (x * 2**31).astype(np.int32),
        lambda x: np.rint(x * 128 + 128).astype(np.uint8),
        lambda x: (x * 2**15).astype(int).tolist(),
        lambda x: np.stack([x, x], axis=1),
        lambda x: np.stack([x, x]),
    ],
)
def test_any_type_layout_and_rate_gives_the_same_samples(held, rate_hz):
    samples = conditioned(held(tone(rate_hz)), rate_hz=rate_hz)
    assert samples.dtype == np.float32
    np.testing.assert_allclose(samples[200:-200], tone(RATE_HZ)[200:-200], atol=0.01)


def test_nothing_is_lost_where_the_layout_changes():
    mono = tone(RATE_HZ)
    assert len(conditioned(np.stack([mono, mono], axis=1), [], mono)) == 2 * RATE_HZ


@pytest.mark.parametrize("audio", ["clip.wav", b"RIFF", 0.5, np.zeros((2, 2, 2)), [1j]])
def test_what_is_not_audio_is_refused(audio):
    with pytest.raises(EarmarkError, match="array of real numbers"):
        conditioned(audio)


def test_an_impossible_rate_is_refused():
    with pytest.raises(EarmarkError, match="sample rate of 44 Hz"):
        conditioned(tone(RATE_HZ), rate_hz=44.1)
