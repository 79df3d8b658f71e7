import tracemalloc

import numpy as np
import pytest
import soundfile

from earmark.units import RATE_HZ
from earmark_export.training.pca import sample


def write(path, seed, seconds):
    noise = np.random.default_rng(seed).normal(0, 0.1, int(seconds * RATE_HZ))
    soundfile.write(path, noise, RATE_HZ)


def sampled(folder):
    skipped = {}
    recordings = sample.sample_collection(
        [folder],
        np.random.default_rng(0),
        avoid=[],
        skip=lambda path, cause: skipped.update({path.name: cause}),
    )
    return recordings, skipped


def test_files_that_cannot_be_used_are_named_and_the_rest_are_read(tmp_path):
    write(tmp_path / "good.wav", 0, 2)
    write(tmp_path / "blip.wav", 1, 0.3)
    soundfile.write(tmp_path / "silent.wav", np.zeros(RATE_HZ * 2), RATE_HZ)
    (tmp_path / "broken.mp3").write_text("no audio here")
    recordings, skipped = sampled(tmp_path)
    assert len(recordings) == 1
    assert skipped.keys() == {"blip.wav", "silent.wav", "broken.mp3"}
    assert "too short" in skipped["blip.wav"]
    assert skipped["silent.wav"] == "silent"


def test_copies_count_once(tmp_path):
    for name, seed in (("a.wav", 0), ("copy of a.wav", 0), ("b.wav", 1)):
        write(tmp_path / name, seed, 2)
    assert len(sampled(tmp_path)[0]) == 2


def test_a_large_collection_is_drawn_from_and_not_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "MOST_RECORDINGS", 5)
    for seed in range(20):
        write(tmp_path / f"{seed:02}.wav", seed, 2 + seed)
    seconds = [round(len(recording) / RATE_HZ) for recording in sampled(tmp_path)[0]]
    assert len(seconds) == 5
    assert max(seconds) > 6, "these are only the first five"


def test_a_long_file_is_never_held_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "MOST_PASSAGES", 2)
    write(tmp_path / "long.wav", 0, 1200)
    tracemalloc.start()
    try:
        (recording,), _ = sampled(tmp_path)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(recording) == pytest.approx(2 * sample.PASSAGE, rel=0.01)
    assert peak < 1200 * RATE_HZ * 4 / 2
