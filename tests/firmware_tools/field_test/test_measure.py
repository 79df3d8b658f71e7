import numpy as np
import pytest
from scipy import signal

from earmark.units import RATE_HZ
from earmark_tools.field_test import measure


def hiss(seconds, level_db, seed=0):
    noise = np.random.default_rng(seed).standard_normal(round(seconds * RATE_HZ), np.float32)
    return noise * np.float32(10 ** (level_db / 20))


def levels(recording):
    return measure.levels(measure.readings(recording), start_s=2, end_s=10)


def between_silences(sound):
    return np.pad(sound, (2 * RATE_HZ, 3 * RATE_HZ))


@pytest.mark.parametrize("snr_db", [-5, 0, 20])
def test_a_known_signal_to_noise_ratio_is_found_despite_an_offset(snr_db):
    recording = between_silences(hiss(8, snr_db - 50, seed=1)) + hiss(13, -50) + 0.1
    assert levels(recording).snr_db == pytest.approx(snr_db, abs=0.5)


def test_no_noise_and_no_music_stay_on_the_scale():
    assert levels(between_silences(hiss(8, -20))).snr_db == 60
    assert levels(hiss(13, -20)).snr_db == -10
    assert levels(hiss(13, -20) * 0).snr_db == -10


def test_clipping_is_noticed():
    assert levels(between_silences(hiss(8, -6).clip(-1, 1))).clipping
    assert not levels(between_silences(hiss(8, -16))).clipping


def test_the_response_of_a_known_filter_is_found():
    probe = measure.probe(0, RATE_HZ)
    small_speaker = signal.butter(2, 400, "highpass", fs=RATE_HZ, output="sos")
    room = measure.room(signal.sosfilt(small_speaker, probe) + hiss(len(probe) / RATE_HZ, -70))
    response = {band.centre_hz: band.response_db for band in room.bands}
    assert [response[hz] for hz in (200, 400, 4000)] == pytest.approx([-12, -3, 0], abs=1.5)
    assert room.noise_db == pytest.approx(-71, abs=0.5)  # four fifths of white noise is in band


def test_a_probe_that_is_not_heard_gives_no_response():
    assert {band.response_db for band in measure.room(hiss(11, -40)).bands} == {None}
