import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from earmark.audio.files import beginning, read_file, stream_bytes, stream_file
from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import SUFFIXES, encode, likeness, save, to_s16, wav_header

MUSIC = tune(1, seconds=2)


def decode(data):
    return np.concatenate(list(stream_bytes(data)))


@pytest.mark.parametrize("kind", SUFFIXES)
def test_every_format_is_told_by_its_content(kind, tmp_path, capfd):
    path = save(tmp_path / "clip.raw", np.outer(MUSIC, [1, 1]), kind, rate_hz=48_000)
    heard = read_file(path)
    assert likeness(heard, MUSIC, most_lag=600) > 0.9
    assert heard.std() == pytest.approx(MUSIC.std(), rel=0.1)
    assert heard.dtype == np.float32
    np.testing.assert_allclose(decode(path.read_bytes()), heard, atol=1e-6)
    assert capfd.readouterr() == ("", "")


def test_another_rate_can_be_asked_for(tmp_path):
    assert len(read_file(save(tmp_path / "clip.wav", MUSIC), rate_hz=22_050)) == 2 * len(MUSIC)


@pytest.mark.parametrize("claimed", [0, 1000, 0x7FFF_F000, 0xFFFF_FFFF])
def test_a_wav_that_was_saved_from_a_pipe_is_whole(claimed):
    assert likeness(decode(wav_header(claimed) + to_s16(MUSIC)), MUSIC) > 0.999


@pytest.mark.parametrize("kind", ["mp3", "flac-16", "adts"])
def test_audio_is_found_behind_a_large_cover(kind):
    size = 3 << 20
    tag = b"ID3\4\0\0" + bytes(size >> shift & 0x7F for shift in (21, 14, 7, 0)) + bytes(size)
    assert likeness(decode(tag + encode(MUSIC, kind)), MUSIC, most_lag=1200) > 0.9


def test_an_mp3_without_a_length_is_whole():
    assert len(decode(encode(MUSIC, "mp3", write_xing="0"))) >= len(MUSIC)


def test_joined_files_may_change_their_rate_and_layout():
    stereo = encode(np.outer(MUSIC, [1, 1]), "mp3", rate_hz=44_100)
    heard = decode(encode(MUSIC, "mp3", rate_hz=22_050) + stereo)
    assert likeness(heard[-len(MUSIC) :], MUSIC, most_lag=600) > 0.9
    assert len(heard) == pytest.approx(2 * len(MUSIC), rel=0.05)


@pytest.mark.parametrize("kind", ["mp3", "flac-16", "aac"])
def test_damage_in_the_middle_costs_only_the_middle(kind, tmp_path, capfd):
    music = tune(1, seconds=16)
    data = bytearray(encode(music, kind, rate_hz=22_050))
    data[len(data) // 2 : len(data) // 2 + 200] = bytes(range(200))
    (path := tmp_path / "scratched").write_bytes(data)
    heard = read_file(path)
    assert len(heard) == pytest.approx(len(music), abs=RATE_HZ // 4)
    assert likeness(heard[-4 * RATE_HZ :], music[-4 * RATE_HZ :], most_lag=1200) > 0.9
    assert capfd.readouterr().err == ""


def test_memory_does_not_grow_with_length(tmp_path):
    path, size = tmp_path / "long.wav", 10 * 60 * 2 * RATE_HZ
    with path.open("wb") as file:
        file.truncate(file.write(wav_header(size)) + size)
    tracemalloc.start()
    length = sum(map(len, stream_file(path)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == size // 2
    assert peak < size / 2


def test_the_beginning_of_a_stream_is_taken_without_reading_on():
    chunks = iter(np.split(MUSIC, 10))
    np.testing.assert_array_equal(beginning(chunks, seconds=1), MUSIC[:RATE_HZ])
    assert len(list(chunks)) == 5


def test_a_wav_loads_no_decoder_and_no_scipy(tmp_path):
    script = (
        "import sys, pathlib, earmark.audio.files as files;"
        "files.read_file(pathlib.Path(sys.argv[1]));"
        "print({'av', 'soundfile', 'scipy'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, save(tmp_path / "clip.wav", MUSIC)]
    assert subprocess.check_output(command, text=True) == "set()\n"
