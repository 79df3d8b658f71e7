import numpy as np
import pytest
import soundfile
from scipy import signal

from earmark.errors import EarmarkError
from earmark.units import RATE_HZ
from earmark_export.distortions import capture, studio, synthetic
from earmark_export.distortions.acoustics import Acoustics, read_recordings
from earmark_export.distortions.scene import LEAD_IN, anywhere, in_room
from earmark_export.distortions.shaping import change_tempo, rms
from tests.support.recognition import acoustics, music, silence

CAPTURE = [
    capture.wow,
    capture.crackle,
    capture.hum,
    capture.rumble,
    capture.low_cut,
    capture.automatic_gain,
    capture.limiter,
    capture.clipping,
    capture.real_codec,
    capture.speech_enhancer,
    capture.lossy_codec,
    capture.noise_suppression,
]
EVERY = {
    **studio.THESIS_DISTORTIONS,
    **{each.__name__: lambda x, each=each: each(x, np.random.default_rng(1)) for each in CAPTURE},
}


def tone(frequency_hz, seconds=1):
    return np.sin(2 * np.pi * frequency_hz / RATE_HZ * np.arange(seconds * RATE_HZ), dtype="f4")


@pytest.mark.parametrize("name", EVERY)
def test_each_distortion_changes_the_sound_and_keeps_its_length(name):
    samples = music(1, 2, 5)
    distorted = EVERY[name](samples)
    assert (distorted.shape, distorted.dtype) == (samples.shape, np.float32)
    assert rms(distorted - samples) > 0.003 * rms(samples)
    assert np.isfinite(EVERY[name](silence(1))).all()


@pytest.mark.parametrize(
    ("name", "frequency_hz", "gain_db"),
    [("notch", 200, 0), ("notch", 1000, -6), ("boost", 2500, 10), ("high_pass", 150, -24)],
)
def test_the_filters_have_their_stated_gains(name, frequency_hz, gain_db):
    ratio = rms(EVERY[name](tone(frequency_hz))[1000:-1000]) / rms(tone(frequency_hz))
    assert 20 * np.log10(ratio) == pytest.approx(gain_db, abs=0.3)


@pytest.mark.parametrize("seed", range(4))
def test_a_codec_adds_no_delay_of_its_own_frames(seed):
    samples = music(1, 2, 4)
    coded = capture.real_codec(samples, np.random.default_rng(seed))
    assert signal.correlate(coded, samples).argmax() == pytest.approx(len(samples) - 1, abs=3)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tempo", [0.92, 1.08])
def test_a_change_of_tempo_moves_a_note_and_keeps_its_pitch_and_level(tempo, seed):
    samples = np.concatenate([silence(3), tone(441, 2)])
    changed = change_tempo(samples, tempo, np.random.default_rng(seed))
    assert len(changed) == int(len(samples) / tempo)
    onset = np.argmax(np.abs(changed) > 0.5)
    assert onset / RATE_HZ == pytest.approx(3 / tempo, abs=0.03)
    held = changed[onset + 2000 :][:RATE_HZ]
    assert np.abs(np.fft.rfft(held)).argmax() == 441
    assert rms(held) == pytest.approx(rms(tone(441)), rel=0.02)


def test_singing_holds_notes_even_where_the_speech_has_no_pitch():
    rng = np.random.default_rng(0)
    whisper = rng.standard_normal(4 * RATE_HZ, np.float32)

    def flatness(samples):
        power = signal.spectrogram(samples, nperseg=1024)[2][10:150]
        return np.median(np.exp(np.log(power).mean(axis=0)) / power.mean(axis=0))

    assert flatness(synthetic.singing(whisper, rng)) < flatness(whisper) / 2


@pytest.mark.parametrize("kind", ["talker", "crowd", "babble", "singer", "noise"])
def test_a_background_has_the_length_that_was_asked_for_and_an_rms_of_one(kind):
    sound = acoustics().background(kind, 30 * RATE_HZ, np.random.default_rng(0))
    assert (sound.shape, sound.dtype) == ((30 * RATE_HZ,), np.float32)
    assert rms(sound) == pytest.approx(1, abs=1e-3)


def test_a_subfolder_of_sentences_is_one_recording(tmp_path):
    (tmp_path / "speaker").mkdir()
    for name in ("speaker/1.wav", "speaker/2.wav", "whole.wav"):
        soundfile.write(tmp_path / name, tone(500) / 2, RATE_HZ)
    assert [len(sound) for sound in read_recordings(tmp_path)] == [2 * RATE_HZ, RATE_HZ]


def test_a_room_has_the_signal_to_noise_ratio_that_was_asked_for():
    dry, noisy = (
        in_room(music(1, 0, 8), acoustics(), np.random.default_rng(3), snr_db=snr_db)
        for snr_db in (200, -6)
    )
    share = float(dry @ noisy / len(dry)) ** 2
    assert 10 * np.log10(share / (1 - share)) == pytest.approx(-6, abs=0.5)


def test_a_scene_depends_on_its_seed_alone():
    first, again, other = (
        anywhere(music(1, 0, 3), Acoustics(variety=2), np.random.default_rng(seed))
        for seed in (1, 1, 2)
    )
    assert len(first) == 3 * RATE_HZ - LEAD_IN
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_ones_own_recordings_are_used(tmp_path):
    (tmp_path / "speech").mkdir()
    soundfile.write(tmp_path / "speech" / "whistle.wav", tone(1000) / 2, RATE_HZ)
    (tmp_path / "speech" / "README").write_text("Recorded in the kitchen.")
    own, rng = Acoustics(tmp_path, variety=8), np.random.default_rng(0)
    spectra = [np.abs(np.fft.rfft(own.background("talker", RATE_HZ, rng))) ** 2 for _ in range(8)]
    assert max(spectrum[780:1270].sum() / spectrum.sum() for spectrum in spectra) > 0.99


def test_a_folder_with_no_recordings_says_what_it_should_hold(tmp_path):
    with pytest.raises(EarmarkError, match="rooms, speakers, microphones, speech, crowds, noise"):
        Acoustics(tmp_path)
