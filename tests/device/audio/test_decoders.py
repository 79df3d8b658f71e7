"""Files that one decoder, or one version of it, refuses, misreads or crashes on."""

import io
import os
import signal

import av
import numpy as np
import pytest
import soundfile
import soxr

from earmark.audio import decoders, ffmpeg
from earmark.audio.faults import TruncatedError
from earmark.audio.files import holds_dts, read_file, stream_bytes, stream_file
from earmark.audio.pipe import RawFormat, stream_pipe
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import encode, likeness, save
from tests.support.identifying import identify

MUSIC, OTHER = tune(1, seconds=2), tune(2, seconds=2)
STEREO = np.outer(MUSIC, [1, 1])


def as_file(data):
    return np.concatenate(list(stream_bytes(data)))


def as_pipe(data):
    return np.concatenate(list(stream_pipe(io.BytesIO(data), RawFormat())))


def with_ffmpeg(container, codec, layout, *, rate_hz=44_100):
    channels = av.AudioLayout(layout).nb_channels
    frames = np.outer(soxr.resample(MUSIC, RATE_HZ, rate_hz), np.ones(channels, np.float32))
    with av.open(buffer := io.BytesIO(), "w", format=container) as output:
        stream = output.add_stream(codec, rate_hz, layout=layout)
        frame = av.AudioFrame.from_ndarray(frames.reshape(1, -1), format="flt", layout=layout)
        frame.sample_rate, frame.pts = rate_hz, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return buffer.getvalue()


def dts(disc, words):
    """The disc's stream in words of 16 bits, or of 14 as most discs have them."""
    frames = soundfile.read(disc, dtype="int16")[0].astype(">i2").view(np.uint8).reshape(-1, 2048)
    bits = np.unpackbits(frames, axis=1)
    bits = np.pad(bits, [(0, 0), (0, -bits.shape[1] % (2 * words))]).reshape(-1, words)
    signs = np.repeat(bits[:, :1], 16 - words, axis=1)
    return np.packbits(np.hstack([signs, bits])).view(">i2").astype(np.int16)


@pytest.mark.parametrize(
    ("name", "seconds"),
    [("headers-twice.ogg", 4), ("chained.ogg", 8), ("seven-one.m4a", 4), ("dts-inside.wav", 4)],
)
@pytest.mark.parametrize("isolated", [False, True])
def test_an_awkward_file_is_decoded_as_music(shared, name, seconds, isolated):
    heard = np.concatenate(list(stream_file(f"{shared}/files/decoding/{name}", isolated=isolated)))
    assert len(heard) / RATE_HZ == pytest.approx(seconds, abs=0.1)
    power = np.abs(np.fft.rfft(heard)) ** 2
    assert np.exp(np.log(power).mean()) / power.mean() < 0.1  # for noise it is 0.56


@pytest.mark.parametrize(
    ("container", "codec", "layout"),
    [("ipod", "aac", "7.1"), ("ipod", "alac", "7.1(wide)"), ("wv", "wavpack", "hexadecagonal")],
)
def test_eight_channels_or_more_are_decoded(container, codec, layout):
    assert likeness(as_file(with_ffmpeg(container, codec, layout)), MUSIC, most_lag=600) > 0.9


@pytest.mark.parametrize("read", [as_file, as_pipe])
@pytest.mark.parametrize("second", ["vorbis", "opus"])
def test_a_chained_ogg_may_change_its_rate_channels_and_codec(read, second):
    heard = read(encode(STEREO, "vorbis", rate_hz=44_100) + encode(OTHER, second, rate_hz=24_000))
    assert likeness(heard, np.concatenate([MUSIC, OTHER]), most_lag=600) > 0.9


def test_a_link_that_breaks_off_does_not_take_the_next_one_with_it():
    first = encode(tune(1, seconds=6), "vorbis", rate_hz=44_100)
    heard = as_pipe(first[: len(first) * 2 // 3] + encode(OTHER, "vorbis", rate_hz=22_050))
    assert likeness(heard[-len(OTHER) :], OTHER, most_lag=600) > 0.9


def test_a_link_of_a_file_that_cannot_be_decoded_is_reported_after_the_rest():
    link, heard = encode(MUSIC, "vorbis"), []
    with pytest.raises(TruncatedError, match="a part of it"):
        heard.extend(stream_bytes(link + link.replace(b"\5vorbis", b"\5XXXXXX") + link))
    assert sum(map(len, heard)) == 2 * len(MUSIC)


@pytest.mark.parametrize("words", [14, 16])
@pytest.mark.parametrize("container", ["raw", "WAV", "FLAC"])
def test_dts_is_decoded_whatever_it_lies_in(container, words, tmp_path, shared):
    disc, path = shared / "files/decoding/dts-inside.wav", tmp_path / "disc"
    silence_s = 0 if container == "raw" else 2
    if container == "raw":
        path.write_bytes(dts(disc, words).tobytes())
    else:
        frames = np.pad(dts(disc, words).reshape(-1, 2), [(silence_s * 44_100, 0), (0, 0)])
        soundfile.write(path, frames, 44_100, "PCM_16", format=container)
    assert holds_dts(path) == (container != "raw")
    for heard in (read_file(path), as_pipe(path.read_bytes())):
        assert len(heard) / RATE_HZ == pytest.approx(silence_s + 4, abs=0.4)
        assert likeness(heard[-3 * RATE_HZ :], read_file(disc)[-3 * RATE_HZ :]) > 0.99


def test_ordinary_samples_are_not_taken_for_dts(tmp_path):
    assert not holds_dts(save(tmp_path / "song", STEREO, "wav-16", rate_hz=44_100))
    assert not holds_dts(tmp_path / "absent")
    frames = np.random.default_rng(0).integers(-999, 999, (9000, 2), np.int16)
    for at in (100, 900, 3000, 3400):
        frames[at : at + 2] = [[-385, 384], [-1, 0]]  # in bytes, DTS's sync word
    soundfile.write(tmp_path / "quiet.wav", frames, 44_100)
    assert not holds_dts(tmp_path / "quiet.wav")


def test_tags_that_are_not_utf_8_keep_their_bytes():
    data = encode(MUSIC, "aac").replace(b"Lavf", b"L\xe4vf")
    with ffmpeg.open_container(io.BytesIO(data)) as container:
        assert container.metadata["encoder"].startswith("L\udce4vf")


@pytest.mark.parametrize("kind", ["flac-16", "aac", "vorbis"])
def test_a_child_gives_the_same_samples_and_serves_again_after_an_unfinished_file(kind, tmp_path):
    path = save(tmp_path / "song", tune(1, seconds=8), kind, rate_hz=44_100)
    decoders.close_idle_children()
    next(stream_file(path, isolated=True))
    (child,) = decoders._idle
    heard = np.concatenate(list(stream_file(path, isolated=True)))
    np.testing.assert_array_equal(heard, read_file(path))
    assert decoders._idle == [child]


def test_a_decoder_that_crashes_costs_only_its_file(library, tmp_path, monkeypatch):
    exchange = decoders._Child.exchange

    def crash_on_aac(child, message):
        if isinstance(message, bytes) and b"ftyp" in message[:12]:
            os.kill(child.process.pid, signal.SIGSEGV)
        return exchange(child, message)

    monkeypatch.setattr(decoders._Child, "exchange", crash_on_aac)
    clips = [save(tmp_path / kind, library.tunes[0].clip(9, 5), kind) for kind in ("aac", "mp3")]
    status, (crashed, found) = identify(library.db, *clips)
    assert (status, crashed["error"]) == (2, "the decoder crashed on it")
    assert found["match"]["track"]["title"] == "Amber"


def test_a_child_reports_a_fault_as_this_process_would(tmp_path):
    (path := tmp_path / "notes").write_text("Side A\n" * 100)
    with pytest.raises(EarmarkError, match="not an audio file"):
        list(stream_file(path, isolated=True))
