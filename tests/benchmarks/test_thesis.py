import numpy as np
import pytest
import soundfile

from benchmarks.thesis import __main__ as command
from benchmarks.thesis.classifier import SHIFTS, classify, guess, is_hit
from benchmarks.thesis.eigenspaces import FRAME, HOP, Eigenspaces, log_spectra
from benchmarks.thesis.experiments import Column, Experiment, Method, unseen_distortion
from benchmarks.thesis.table import markdown
from earmark.units import RATE_HZ
from earmark_export.distortions.studio import THESIS_DISTORTIONS
from earmark_tools.tunes import tune


def noise(seed, seconds):
    return np.random.default_rng(seed).normal(0, 0.1, seconds * RATE_HZ).astype(np.float32)


@pytest.fixture(scope="module")
def songs():
    return [tune(seed, seconds=8) + 0.1 * noise(seed, 8) for seed in range(3)]


@pytest.fixture(scope="module")
def database(songs):
    return [Eigenspaces(song) for song in songs]


def test_frames_number_as_in_equation_3_1():
    assert log_spectra(noise(0, 4)[: 10 * FRAME]).shape == (2 * 10 - 1, 2048)


def test_de_equalisation_removes_gain():
    assert np.abs(log_spectra(noise(0, 1)) - log_spectra(8 * noise(0, 1))).mean() < 1e-3


def test_distances_are_those_of_a_plain_pca_of_each_frame(songs, database):
    copies = np.stack([log_spectra(f(songs[0])) for f in THESIS_DISTORTIONS.values()], axis=1)
    test = log_spectra(songs[1])[5]
    distances = []
    for frame in copies.astype(np.float64):
        basis = np.linalg.svd(frame - frame.mean(axis=0), full_matrices=False)[2][:8]
        distances.append(np.square((test - frame) @ basis.T).sum(axis=1).min())
    closest, distance = database[0].closest(test[None])
    assert closest[0] == np.argmin(distances)
    assert distance[0] == pytest.approx(min(distances), rel=1e-3)


def test_digital_silence_is_no_frames_closest(songs):
    eigenspaces = Eigenspaces(np.pad(songs[0], (0, 20 * HOP)))
    closest, _ = eigenspaces.closest(log_spectra(songs[0]))
    assert (closest == np.arange(len(closest))).mean() > 0.9


@pytest.mark.parametrize(
    ("closest", "expected"),
    [([90, 4, 5, 6, 2], True), ([4, 5, 90, 7, 8], False), ([7, 7, 7], False), ([6, 5, 4], False)],
)
def test_a_hit_takes_three_frames_in_line(closest, expected):
    assert is_hit(closest) is expected


def test_distorted_clips_are_named_unless_their_song_is_barred(songs, database):
    clips = [unseen_distortion(song)[10 * HOP :][: 3 * RATE_HZ] for song in songs]
    assert guess(database, clips) == classify(database, clips) == [0, 1, 2]
    others = classify(database, clips, shifts=[0], may_match=lambda clip, song: clip != song)
    assert others == [None] * 3


def test_retries_find_a_clip_that_is_a_quarter_frame_out():
    song = noise(1, 20)
    database, clips = [Eigenspaces(song)], [song[9 * HOP + FRAME // 4 :][: 3 * FRAME]]
    assert SHIFTS == (0, 256, 512, 768, 1024)
    assert classify(database, clips, shifts=[0]) == [None]
    assert classify(database, clips) == [0]


def test_the_table_tells_wrong_answers_from_none():
    named = Experiment("named", 92, Method.RETRIES, [0, 1, 2, 3], [noise(0, 1)] * 4)
    barred = Experiment("barred", 0.5, Method.STRANGERS, named.songs, named.clips)
    first = Column({"named": [0, 1, 0, None], "barred": [1, None, None, None]}, 2e6, 0.1)
    second = Column({"named": [0, 1, 2, None], "barred": [None] * 4}, 5e4, 0.02)
    assert markdown([named, barred], first, second).splitlines()[2:] == [
        "| named | 4 | 92% | 50% (1 wrong) | 75% |",
        "| barred | 4 | 0.5% | 25% | 0% |",
        "| kB a minute |  | 25,500 | 2,000 | 50 |",
        "| CPU ms a lookup, in experiment 6 |  |  | 100 | 20 |",
    ]


def test_a_second_run_measures_only_earmark(tmp_path, capsys, monkeypatch):
    for seed in range(2):
        soundfile.write(tmp_path / f"{seed}.wav", tune(seed, seconds=26), RATE_HZ)
    arguments = [str(tmp_path), "--cache", str(tmp_path / "cache")]
    command.main(arguments)
    first = capsys.readouterr().out.splitlines()
    monkeypatch.delattr(command, "measure_baseline")
    command.main(arguments)
    assert capsys.readouterr().out.splitlines()[:-1] == first[:-1]
    assert "| 4. 6 s, aligned | 2 | 100% | 100% | 100% |" in first
