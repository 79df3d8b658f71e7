"""However a clip was saved, it gives the same answer as a clean one."""

import numpy as np
import pytest

from earmark.audio.files import read_file
from earmark.units import RATE_HZ
from earmark_export.distortions import synthetic
from earmark_tools.tunes import tune
from tests.support.encoding import SUFFIXES, save
from tests.support.identifying import assert_found, identify

START_S = 13.37
TIME_S = np.arange(8 * RATE_HZ) / RATE_HZ


@pytest.fixture
def clip(library):
    return library.tunes[1].clip(START_S, 4)


@pytest.fixture
def assert_same_answer(library):
    return lambda path: assert_found(
        library.db, path, title=library.tunes[1].title, offset_s=START_S
    )


@pytest.mark.parametrize("kind", SUFFIXES)
def test_any_format(kind, clip, tmp_path, assert_same_answer):
    assert_same_answer(save(tmp_path / f"clip{SUFFIXES[kind]}", clip, kind, rate_hz=48_000))


@pytest.mark.parametrize("rate_hz", [8_000, 22_050, 35_467, 44_100, 96_000, 192_000])
def test_any_rate(rate_hz, clip, tmp_path, assert_same_answer):
    assert_same_answer(save(tmp_path / "clip.wav", clip, "wav-24", rate_hz=rate_hz))


@pytest.mark.parametrize(
    ("gains", "kind"),
    [
        ((1, 1), "wav-16"),
        ((0, 1), "wav-16"),
        ((1, 0), "mp3"),
        ((1, -1), "wav-16"),
        ((1, -1), "mp3"),
        ((0, 1, -1), "flac-16"),
        ((1, -1, -1, 1), "vorbis"),
        ((0, 0, 1, 0, 0, 0), "aac"),
        ((1, -1, 0, 0, 1, -1, 0, 0), "opus"),
        ((0,) * 31 + (1,), "wav-24"),
    ],
)
def test_any_channel_layout(gains, kind, clip, tmp_path, assert_same_answer):
    assert_same_answer(save(tmp_path / "clip", np.outer(clip, gains), kind, rate_hz=24_000))


@pytest.mark.parametrize(
    ("gain", "offset", "kind"),
    [
        (0.003, 0, "wav-16"),
        (1e-4, 0, "wav-24"),
        (0.5, 0.4, "wav-16"),
        (0.003, -0.3, "wav-32"),
        (32_768, 0, "wav-float"),
    ],
)
def test_any_level_and_dc_offset(gain, offset, kind, clip, tmp_path, assert_same_answer):
    assert_same_answer(save(tmp_path / "clip.wav", gain * clip + offset, kind))


def test_samples_that_are_not_numbers(clip, tmp_path, assert_same_answer):
    path = save(tmp_path / "clip.wav", clip)
    data = path.read_bytes()
    path.write_bytes(data[:-80_000] + np.float32([np.nan, np.inf]).tobytes() + data[-79_992:])
    assert_same_answer(path)


@pytest.mark.parametrize("start_s", [0, 0.05, 7.2, 7.33, 7.46, 36])
def test_a_clip_is_found_wherever_it_starts(start_s, library, tmp_path):
    path = save(tmp_path / "clip.wav", library.tunes[0].clip(start_s, 4))
    assert_found(library.db, path, title=library.tunes[0].title, offset_s=start_s)


@pytest.mark.parametrize("lead_s", [2, 30])
def test_a_clip_that_starts_before_the_track_has_a_negative_offset(lead_s, library, tmp_path):
    hiss = np.random.default_rng(0).normal(0, 0.001, lead_s * RATE_HZ)
    path = save(tmp_path / "clip.wav", np.concatenate([hiss, library.tunes[2].clip(0, 5)]))
    assert_found(library.db, path, title=library.tunes[2].title, offset_s=-lead_s)


def test_each_library_track_identifies_itself(library):
    for each in library.tunes:
        assert_found(library.db, each.path, title=each.title, offset_s=0)


STRANGERS = {
    "silence": lambda rng: 0 * TIME_S,
    "a constant": lambda rng: 0 * TIME_S + 0.5,
    "hum": lambda rng: sum(0.1 / n * np.sin(2 * np.pi * 50 * n * TIME_S) for n in range(1, 12)),
    "hiss": lambda rng: rng.normal(0, 0.1, len(TIME_S)),
    "clatter": lambda rng: 0.1 * synthetic.noise(len(TIME_S), rng),
    "talk": lambda rng: 0.1 * synthetic.voice(len(TIME_S), rng),
    "other music": lambda rng: tune(100, seconds=8),
    "a click": lambda rng: np.ones(3),
}


@pytest.mark.parametrize("kind", STRANGERS)
def test_what_is_not_in_the_library_gives_no_match(kind, library, tmp_path):
    path = save(tmp_path / "clip.wav", STRANGERS[kind](np.random.default_rng(0)))
    assert identify(library.db, path) == (1, [{"query": str(path), "match": None}])


def test_recorded_speech_gives_no_match(library, shared, tmp_path):
    speech = read_file(min((shared / "audio/test/speech").iterdir()))
    status, _ = identify(library.db, save(tmp_path / "speech.wav", speech[: 10 * RATE_HZ]))
    assert status == 1
