import io
import os
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.audio.files import read_file
from earmark.audio.pipe import RawFormat, stream_pipe
from earmark.audio.signatures import skip_to_bare_frames
from earmark.audio.source import Source
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import encode, likeness, to_s16, wav_header

MUSIC = tune(1, seconds=2)
DATA = to_s16(MUSIC)
CD_AUDIO = RawFormat()


class Trickle:
    """A pipe whose reads end anywhere."""

    def __init__(self, data, most):
        self._data, self._most = io.BytesIO(data), most

    def read(self, count):
        return self._data.read(min(count, self._most))


def hear(data, raw=CD_AUDIO, *, most=1 << 20):
    return np.concatenate(list(stream_pipe(Trickle(data, most), raw)))


CLEAN = hear(wav_header(len(DATA)) + DATA)


@given(
    claimed=st.sampled_from([0, 0x7FFF_F000, 0x7FFF_FFFF, 0x8000_0000, 0xFFFF_FFFF])
    | st.integers(0, 2 * len(DATA)),
    riff_bytes=st.sampled_from([None, 0, 0xFFFF_FFFF]),
    most=st.integers(101, 9_999),
)
def test_a_wav_is_heard_whole_whatever_length_it_claims(claimed, riff_bytes, most):
    heard = hear(wav_header(claimed, riff_bytes=riff_bytes) + DATA, most=most)
    np.testing.assert_allclose(heard, CLEAN, atol=1e-6)
    assert likeness(heard, MUSIC) > 0.999


@pytest.mark.parametrize(
    ("tag", "is_counted"), [(b"LIST\x08\0\0\0INFOabcd", True), (b"TAG" + b"x" * 125, False)]
)
def test_tags_after_the_samples_are_not_heard(tag, is_counted):
    header = wav_header(len(DATA), riff_bytes=36 + len(DATA) + len(tag) * is_counted)
    np.testing.assert_array_equal(hear(header + DATA + tag), CLEAN)


def test_wav_files_in_a_row_are_all_heard():
    second = encode(np.outer(MUSIC, [1, 1]), "wav-24", rate_hz=48_000)
    heard = hear(wav_header(len(DATA)) + DATA + second, most=777)
    assert likeness(heard, np.tile(MUSIC, 2)) > 0.99


@pytest.mark.parametrize(
    ("encoding", "kind"),
    [
        ("u8", "wav-u8"),
        ("s16le", "wav-16"),
        ("s24le", "wav-24"),
        ("s32le", "wav-32"),
        ("f32le", "wav-float"),
        ("f64le", "wav-double"),
    ],
)
def test_raw_samples_keep_their_level(encoding, kind):
    samples = encode(np.outer(MUSIC, [1, 1]), kind, rate_hz=22_050).partition(b"data")[2][4:]
    heard = hear(samples, RawFormat(22_050, 2, encoding), most=1001)
    assert likeness(heard, MUSIC) > 0.99
    assert heard.std() == pytest.approx(MUSIC.std(), rel=0.02)


@pytest.mark.parametrize("kind", ["flac-16", "vorbis", "mp3", "wav-ulaw"])
def test_a_compressed_file_is_not_taken_for_raw_samples(kind):
    assert likeness(hear(encode(MUSIC, kind, rate_hz=22_050)), MUSIC, most_lag=600) > 0.9


@pytest.mark.parametrize("is_blocking", [True, False])
def test_audio_is_delivered_while_the_pipe_is_open_and_a_pause_is_not_its_end(is_blocking):
    reading, writing = os.pipe()
    os.set_blocking(reading, is_blocking)
    with os.fdopen(reading, "rb") as reader, os.fdopen(writing, "wb", buffering=0) as writer:
        writer.write(DATA[: RATE_HZ // 4 * 2])
        late = threading.Timer(
            0.05, lambda: (writer.write(DATA[RATE_HZ // 4 * 2 :]), writer.close())
        )
        chunks = stream_pipe(reader, RawFormat(RATE_HZ, 1))
        first = next(chunks)
        late.start()
        assert len(first) >= 0.15 * RATE_HZ
        assert len(first) + sum(map(len, chunks)) == len(MUSIC)
        late.join()


def test_a_named_pipe_can_be_read_as_a_file(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    threading.Thread(target=path.write_bytes, args=[wav_header(0) + DATA], daemon=True).start()
    np.testing.assert_allclose(read_file(path), CLEAN, atol=1e-6)


def test_ctrl_c_is_not_swallowed_by_the_decoder(capfd):
    class Interrupted(Trickle):
        def read(self, count):
            if data := super().read(count):
                return data
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(stream_pipe(Interrupted(encode(MUSIC, "flac-16"), 4096)))
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (wav_header(0)[:30], "truncated"), (b"words", "not an audio")],
)
def test_a_pipe_without_audio_says_why(data, cause):
    with pytest.raises(EarmarkError, match=cause):
        hear(data, None)


def test_an_unknown_encoding_is_refused_with_the_choices():
    with pytest.raises(EarmarkError, match="s16le"):
        RawFormat(encoding="s17")


@pytest.mark.parametrize("cut", [0, 1, 333])
@pytest.mark.parametrize(
    ("kind", "rate_hz"), [("mp3", 44_100), ("mp3", 22_050), ("mp3", 8000), ("adts", 48_000)]
)
def test_bare_frames_are_found_even_from_the_middle_of_one(kind, rate_hz, cut):
    options = {"id3v2_version": "0", "write_xing": "0"} if kind == "mp3" else {}
    heard = hear(encode(MUSIC, kind, rate_hz=rate_hz, **options)[cut:], most=500)
    assert likeness(heard, MUSIC, most_lag=3000) > 0.8


@given(period=st.integers(8, 400), level=st.integers(1, 32_767), seed=st.integers(0, 99))
def test_tones_and_noise_are_not_taken_for_frames(period, level, seed):
    tone = level * np.sin(2 * np.pi * np.arange(20_000) / period)
    noise = np.random.default_rng(seed).integers(-level, level, 20_000)
    for samples in (tone, noise):
        assert skip_to_bare_frames(Source(io.BytesIO(samples.astype("<i2").tobytes()))) is None


def test_samples_that_repeat_a_frames_header_at_its_length_are_still_samples():
    cycle = b"\xff\xfb\x94\x00" + bytes(range(188))  # a frame of 384 bytes, and two cycles to it
    assert skip_to_bare_frames(Source(io.BytesIO(cycle * 50))) is None
