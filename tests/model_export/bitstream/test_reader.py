"""The reader beside `stream_file`, on what encoders make and on what befalls their files."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from earmark.audio.files import read_file
from earmark.units import RATE_HZ
from earmark_export import bitstream
from tests.model_export.bitstream.recordings import encoded, music
from tests.support.encoding import encode

ROOT = Path(__file__).parents[3]
EXACT = {"aac_pns": "0"}  # each decoder makes noise of its own
ID3_V1 = b"TAG" + bytes(124) + b"\xff"


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "track").write_bytes(data)
        return tmp_path / "track"

    return save


def read(path):
    return bitstream.attempt(path, lambda chunks: np.concatenate(list(chunks)), lambda: None)


def check_same_sound(path):
    """Below 5 kHz, which is all that is used, and allowing for a lag of less than a sample."""
    ours, theirs = read(path), read_file(path)
    assert abs(len(ours) - len(theirs)) <= 1
    size = min(len(ours), len(theirs))
    hz = np.fft.rfftfreq(size, 1 / RATE_HZ)
    ours, theirs = (np.fft.rfft(x[:size] * np.hanning(size))[hz < 5_000] for x in (ours, theirs))
    speeds, cross = 2 * np.pi * hz[hz < 5_000], theirs * ours.conj()
    lag_s = np.sum(abs(cross) * speeds * np.angle(cross)) / np.sum(abs(cross) * speeds**2)
    assert abs(lag_s) < 1e-4
    error = np.linalg.norm(ours * np.exp(1j * speeds * lag_s) - theirs)
    assert 20 * np.log10(np.linalg.norm(theirs) / error) > 40


@pytest.mark.parametrize("rate_hz", [48_000, 44_100, 32_000, 24_000, 22_050, 16_000, 11_025, 8_000])
@pytest.mark.parametrize("container", ["mp3", "ipod"])
def test_every_rate_sounds_as_through_ffmpeg(saved, container, rate_hz):
    codec = EXACT if container == "ipod" else None
    check_same_sound(saved(encoded(container, rate_hz=rate_hz, bit_rate=64_000, codec=codec)))


KINDS = {
    "longer than a batch": lambda: encoded("mp3", music(14), bit_rate=320_000),
    "mono": lambda: encoded("mp3", music()[:, 0]),
    "plain stereo": lambda: encoded("mp3", codec={"joint_stereo": "0"}),
    "variable rate": lambda: encoded("mp3", codec={"abr": "1"}),
    "variable rate, no header": lambda: encoded("mp3", codec={"abr": "1"}, write_xing="0"),
    "no tags": lambda: encoded("mp3", id3v2_version="0", write_xing="0"),
    "ID3v1": lambda: encoded("mp3") + ID3_V1,
    "AAC, longer than a batch": lambda: encoded("ipod", music(14), codec=EXACT),
    "AAC, mono": lambda: encoded("ipod", music()[:, 0], codec=EXACT),
    "AAC, 96 kHz": lambda: encoded("ipod", rate_hz=96_000, codec=EXACT),
    "ADTS": lambda: encoded("adts", codec=EXACT),
    "ADTS behind a tag": lambda: encoded("adts", codec=EXACT, write_id3v2="1"),
    "no edit list": lambda: encoded("ipod", codec=EXACT, use_editlist="0"),
    "fragments": lambda: encoded("mp4", codec=EXACT, movflags="dash+global_sidx", frag_size="9000"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_file_sounds_as_through_ffmpeg(saved, kind):
    check_same_sound(saved(KINDS[kind]()))


@pytest.mark.parametrize("container", ["mp3", "ipod"])
def test_a_reversed_channel_does_not_cancel_the_other(saved, container):
    codec = EXACT if container == "ipod" else None
    path = saved(encoded(container, music()[:, :1] * [1, -1], codec=codec))
    check_same_sound(path)
    assert read(path).std() == pytest.approx(music()[:, 0].std(), rel=0.1)


def overwritten(data, count):
    return data[: len(data) * 9 // 10] + b"\xff" * count + data[len(data) * 9 // 10 + count :]


DECLINED = {
    "FLAC": lambda: encode(music(), "flac-16"),
    "ALAC": lambda: encode(music(), "alac"),
    "5.1": lambda: encoded("ipod", np.tile(music(2), 3)),
    "two MP3s joined": lambda: encoded("mp3") + encoded("mp3", rate_hz=48_000),
    "a hole in an MP3": lambda: overwritten(encoded("mp3"), 2_000),
    "half an MP3": lambda: encoded("mp3")[:50_000],
    "half an MP4": lambda: encoded("ipod", movflags="faststart")[:50_000],
    "a late fault in AAC": lambda: overwritten(
        encoded("ipod", music(14), movflags="faststart"), 99
    ),
    "a tag alone": lambda: b"ID3\4\0\0\0\0\0\0",
    "nothing": bytes,
}


@pytest.mark.parametrize("kind", DECLINED)
def test_what_is_unusual_or_damaged_is_left_to_ffmpeg(saved, kind):
    assert read(saved(DECLINED[kind]())) is None


def test_other_encoders_files_sound_as_through_ffmpeg(shared):
    for name in ("vbr_xing_header.mp3", "silence-44-s-v1.mp3"):
        check_same_sound(shared / "files" / "tagged" / name)


def run(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


READ = """
import pathlib, sys
from earmark_export import bitstream
chunks = bitstream.attempt(pathlib.Path(sys.argv[1]), list, lambda: None)
print(bool(chunks), "numba" in sys.modules)
"""


def test_other_formats_do_not_load_numba(saved):
    assert run(READ, saved(encode(music(), "alac"))).split() == ["False", "False"]


def test_a_numba_that_will_not_load_costs_no_file(saved, tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('Numba needs an older NumPy')")
    assert run(READ, saved(encoded("mp3")), cwd=tmp_path).split() == ["False", "False"]


def test_a_package_that_cannot_be_written_to_is_compiled_once(saved, tmp_path):
    package = shutil.copytree(
        Path(bitstream.__file__).parents[1],
        tmp_path / "earmark_export",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    for folder in (package / "bitstream", package / "bitstream" / "mp3"):
        (folder / "__pycache__").touch()  # a file in its place stops even root
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}
    environment.pop("NUMBA_CACHE_DIR", None)
    code = READ.replace("lambda: None", "lambda: print('progress')")
    path = saved(encoded("mp3"))
    first, second = (run(code, path, cwd=tmp_path, env=environment).split() for _ in range(2))
    assert first[-2] == second[-2] == "True"
    assert list((tmp_path / "cache").rglob("*.nbc"))
    assert len(second) < 10 < 100 < len(first)  # each pass of the compiler counts as progress


def test_damaged_files_cause_no_crash_hang_or_stray_index():
    command = [sys.executable, "-m", "tests.model_export.bitstream.fuzz", "600"]
    outcomes = json.loads(
        subprocess.run(command, check=True, stdout=subprocess.PIPE, cwd=ROOT).stdout
    )
    assert outcomes["read"] > 60
    assert len(outcomes) > 12  # the damage reaches many of the checks
