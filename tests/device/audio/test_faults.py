import contextlib
import io
import os
from functools import cache
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from earmark.audio import faults
from earmark.audio.faults import NotAudioError, TruncatedError
from earmark.audio.files import read_file, stream_bytes, stream_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import encode, likeness, save, wav_header

MUSIC = tune(1, seconds=5)
KINDS = ["wav-16", "flac-16", "aiff", "mp3", "vorbis", "wma", "aac"]


@cache
def whole(kind):
    return encode(MUSIC, kind, rate_hz=22_050)


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "aac"])
def test_a_truncated_file_gives_what_it_has_and_then_its_cause(kind, tmp_path):
    (path := tmp_path / "half").write_bytes(whole(kind)[: len(whole(kind)) * 2 // 3])
    heard = []
    with pytest.raises(TruncatedError, match="truncated"):
        for chunk in stream_file(path):
            heard.append(chunk)
    assert likeness(np.concatenate(heard)[:RATE_HZ], MUSIC[:RATE_HZ], most_lag=600) > 0.9


@pytest.mark.parametrize("kind", KINDS)
def test_a_stub_is_called_truncated(kind):
    with pytest.raises(TruncatedError, match="truncated"):
        list(stream_bytes(whole(kind)[:40]))


def test_a_file_that_lacks_only_a_moment_is_used():
    assert sum(map(len, stream_bytes(whole("wav-16")[:-2000]))) > 0.98 * len(MUSIC)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty file"),
        (wav_header(0), "empty: it has a header but no audio"),
        (b"Side A\nSide B\n" * 100, "not an audio file"),
        (np.random.default_rng(0).bytes(20_000), "not an audio file"),
        (wav_header(100, rate_hz=1) + bytes(100), "1 Hz is outside the limits"),
        (wav_header(100, rate_hz=10**9) + bytes(100), "Hz is outside the limits"),
        (wav_header(100, channels=0) + bytes(100), "0 channels are outside the limits"),
        (wav_header(400, channels=200) + bytes(400), "200 channels are outside the limits"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(content, cause, tmp_path):
    (path := tmp_path / "song.mp3").write_bytes(content)
    with pytest.raises(EarmarkError, match=cause):
        read_file(path)


def test_what_is_not_a_readable_file_is_named(tmp_path, monkeypatch):
    for path, cause in [(tmp_path, "folder"), (tmp_path / "x", "no such"), (os.devnull, "device")]:
        with pytest.raises(EarmarkError, match=cause):
            read_file(Path(path))

    def refuse(path):  # file modes do not stop root
        raise PermissionError

    monkeypatch.setattr(io, "FileIO", refuse)
    with pytest.raises(EarmarkError, match="no permission"):
        read_file(Path(__file__))


def test_a_silent_film_has_no_audio_stream(tmp_path):
    with av.open(path := tmp_path / "film.mp4", "w") as output:
        stream = output.add_stream("mpeg4", rate=1, width=16, height=16)
        output.mux([*stream.encode(av.VideoFrame(16, 16, "yuv420p")), *stream.encode(None)])
    with pytest.raises(NotAudioError, match="no audio stream"):
        read_file(path)


def test_a_playlist_is_not_followed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "song.wav", MUSIC)
    (path := tmp_path / "list.mp3").write_text("ffconcat version 1.0\nfile song.wav\n")
    with pytest.raises(NotAudioError):
        read_file(path)


@pytest.mark.parametrize("kind", ["wav-16", "flac-16", "aac"])
def test_too_long_a_file_is_refused_before_any_of_it_is_decoded(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(faults, "LONGEST_FILE_S", 20)
    path = save(tmp_path / "long", np.zeros(21 * RATE_HZ), kind)
    with pytest.raises(EarmarkError, match="longer than the limit"):
        next(stream_file(path))


def test_a_file_that_states_no_length_is_refused_at_the_limit(monkeypatch):
    monkeypatch.setattr(faults, "LONGEST_FILE_S", 2)
    with pytest.raises(EarmarkError, match="longer than the limit"):
        list(stream_bytes(whole("vorbis")))


@settings(max_examples=4 * settings().max_examples)
@given(
    kind=st.sampled_from(KINDS),
    length=st.integers(1, 12_000),
    changes=st.dictionaries(st.integers(0, 120), st.integers(0, 255), max_size=4),
)
def test_a_mangled_file_gives_finite_samples_or_a_cause(tmp_path_factory, kind, length, changes):
    data = bytearray(whole(kind))
    for at, byte in changes.items():
        data[at] = byte
    (path := tmp_path_factory.getbasetemp() / "mangled").write_bytes(data[:length])
    for chunks in (stream_file(path), stream_bytes(path.read_bytes())):
        with contextlib.suppress(EarmarkError):
            assert all(np.isfinite(chunk).all() for chunk in chunks)
