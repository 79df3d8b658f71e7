import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.audio.conditioner import Conditioner
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import likeness

MUSIC = tune(1, seconds=3)
OTHER = tune(2, seconds=3)


def condition(frames, *, rate_hz=RATE_HZ, cuts=()):
    frames = frames.reshape(len(frames), -1).astype(np.float32)
    conditioner = Conditioner(rate_hz=rate_hz, channels=frames.shape[1])
    pieces = [conditioner.push(chunk) for chunk in np.split(frames, sorted(cuts))]
    return np.concatenate([*pieces, conditioner.finish()])


@given(
    rate_hz=st.sampled_from([8_000, 11_025, 35_467, 48_000]),
    gains=st.lists(st.sampled_from([-1, 0, 0.5, 1]), min_size=1, max_size=4),
    cuts=st.lists(st.integers(0, len(MUSIC)), max_size=12),
)
def test_any_chunking_gives_the_whole_result(rate_hz, gains, cuts):
    frames = np.outer(MUSIC, gains) + 0.1
    frames[len(frames) // 3 :, 0] *= -1  # so that the mixdown has to change its mind
    whole = condition(frames, rate_hz=rate_hz)
    np.testing.assert_allclose(condition(frames, rate_hz=rate_hz, cuts=cuts), whole, atol=1e-5)
    assert len(whole) == pytest.approx(len(MUSIC) * RATE_HZ / rate_hz, abs=1)


@given(st.lists(st.sampled_from([-1, 0, 1]), min_size=1, max_size=8).filter(any))
def test_no_layout_of_dead_and_inverted_channels_cancels(gains):
    heard = condition(np.outer(MUSIC, gains))
    assert likeness(heard, MUSIC) > 0.999
    assert heard.std() > 0.9 * MUSIC.std() / len(gains)


def test_ordinary_stereo_is_the_plain_mean():
    for left, right in [(MUSIC, OTHER), (MUSIC + 0.5 * OTHER, MUSIC - 0.5 * OTHER)]:
        heard = condition(np.stack([left, right], axis=1))
        np.testing.assert_allclose(heard, condition((left + right) / 2), atol=1e-6)


def test_stereo_with_one_lead_reversed_gives_what_it_would_have_been():
    left, right = MUSIC + 0.3 * OTHER, MUSIC - 0.3 * OTHER
    assert likeness(condition(np.stack([left, -right], axis=1)), MUSIC) > 0.99


@pytest.mark.parametrize("first", [1, -1])
def test_a_change_of_polarity_is_followed(first):
    music = tune(3, seconds=12)
    signs = np.where(np.arange(len(music)) < 6 * RATE_HZ, first, -first)
    heard = condition(np.stack([music, signs * music], axis=1))
    assert likeness(heard[-RATE_HZ:], music[-RATE_HZ:]) > 0.99


def test_a_dc_offset_is_gone_from_the_first_sample():
    quiet = MUSIC / 1000
    frames = np.stack([quiet + 0.2, np.full(len(quiet), -0.05)], axis=1)  # an I2S microphone
    assert likeness(condition(frames), quiet) > 0.999


def test_digital_silence_after_music_stays_digital_silence():
    assert not condition(np.concatenate([MUSIC, np.zeros(RATE_HZ)]))[-RATE_HZ // 2 :].any()


@pytest.mark.parametrize("damage", [np.nan, np.inf, -np.inf, 1e38])
def test_a_damaged_sample_costs_only_itself(damage):
    frames = np.outer(MUSIC, [1, 1])
    frames[5000, 1] = damage
    assert likeness(condition(frames, rate_hz=22_050), condition(MUSIC, rate_hz=22_050)) > 0.999


def test_a_caller_may_reuse_its_buffer():
    conditioner, buffer, pieces = (
        Conditioner(rate_hz=RATE_HZ, channels=1),
        np.empty((75, 1), "f"),
        [],
    )
    for chunk in MUSIC.reshape(-1, 75, 1):
        buffer[:] = chunk
        pieces.append(conditioner.push(buffer))
    heard = np.concatenate([*pieces, conditioner.finish()])
    np.testing.assert_allclose(heard, condition(MUSIC), atol=1e-6)
