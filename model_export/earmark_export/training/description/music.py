"""Fits the network that tells music from speech and noise."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from sklearn.neural_network import MLPClassifier

from earmark.describe.passages import Passages
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics, Background, read_recordings
from earmark_export.distortions.scene import in_room
from earmark_export.distortions.shaping import change_speed, unit
from earmark_export.training.description.not_music import machine, robot_voice

_LENGTH = 14 * RATE_HZ  # two whole passages and a short one


def excerpt(recording: np.ndarray, rng: np.random.Generator, *, stretch: float = 0.2) -> Samples:
    start = rng.integers(len(recording) - _LENGTH)
    samples = recording[start : start + _LENGTH].astype(np.float32)
    return change_speed(samples, np.exp(rng.uniform(-stretch, stretch)))


def bare_chords(rng: np.random.Generator) -> Samples:
    """Triads on an oscillator, as plain as music gets."""
    time_s = np.arange(int(rng.uniform(0.5, 4) * RATE_HZ), dtype=np.float32) / RATE_HZ
    envelope = np.exp(-time_s * rng.choice([0, 1, 3])) * np.minimum(time_s / 0.01, 1)
    partials, chords = np.arange(1, rng.integers(2, 6)), []
    for root in rng.choice([0, 5, 7, 9, 2], _LENGTH // len(time_s) + 1) + rng.uniform(-14, 0):
        notes = 261.6 * 2 ** ((root + np.array([0, rng.choice([3, 4]), 7])) / 12)
        turns = (2 * np.pi * np.outer(partials, notes)).astype(np.float32)[..., None] * time_s
        chords.append(envelope * (1 / partials @ np.sin(turns).sum(axis=1)))
    return unit(np.concatenate(chords)[:_LENGTH])


def music(recordings: Sequence[np.ndarray], acoustics: Acoustics) -> Iterator[Samples]:
    rng = np.random.default_rng(1)
    for number, recording in enumerate(recordings):
        samples = bare_chords(rng) if number % 20 == 0 else excerpt(recording, rng)
        if rng.random() < 0.2:  # as dense as a loud rock record
            samples = np.tanh(np.float32(rng.uniform(1, 5)) * unit(samples))
        if (place := rng.random()) < 0.45:
            kind: Background = "crowd" if place < 0.25 else "noise"
            samples = in_room(samples, acoustics, rng, snr_db=rng.uniform(3, 25), background=kind)
        elif place < 0.7:  # the nearest that there is to a singer or a rapper
            voice = acoustics.background("talker", len(samples), rng)
            samples = unit(samples) + np.float32(rng.uniform(0.3, 1.3)) * voice
        yield samples


def others(recordings: Sequence[Samples], acoustics: Acoustics, count: int) -> Iterator[Samples]:
    rng = np.random.default_rng(2)
    makers = [
        *[lambda: excerpt(recordings[int(rng.integers(len(recordings)))], rng, stretch=0.6)] * 10,
        *[lambda: machine(_LENGTH, rng)] * 4,
        *[lambda: acoustics.background("noise", _LENGTH, rng)] * 2,
        *[lambda: acoustics.background("crowd", _LENGTH, rng)] * 2,
        lambda: acoustics.background("talker", _LENGTH, rng),
        lambda: robot_voice(_LENGTH, rng),
    ]
    for number in range(count):
        samples = makers[number % len(makers)]()
        if rng.random() < 0.5:
            kind: Background = "crowd" if rng.random() < 0.5 else "noise"
            samples = in_room(samples, acoustics, rng, snr_db=rng.uniform(0, 30), background=kind)
        yield samples


def cues_of(clips: Iterable[Samples]) -> Floats:
    rows = []
    for samples in clips:
        stage = Passages()
        passages = stage.push(samples) + stage.finish()
        rows += [p.cues for p in passages if p.cues is not None and p.power.mean() > 1e-7]
    return np.array(rows)


def fit(positive: Floats, negative: Floats) -> dict[str, Floats]:
    cues = np.concatenate([positive, negative])
    mean, spread = cues.mean(axis=0), cues.std(axis=0)
    network = MLPClassifier(24, "tanh", solver="lbfgs", alpha=3, max_iter=400, random_state=0)
    network.fit((cues - mean) / spread, np.arange(len(cues)) < len(positive))
    first = network.coefs_[0] / spread[:, None]
    weights = {
        "input": first,
        "input_bias": network.intercepts_[0] - mean @ first,
        "output": network.coefs_[1].ravel(),
        "output_bias": network.intercepts_[1],
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}


def fit_music(
    recordings: Sequence[Samples], acoustics: Acoustics, folder: Path
) -> dict[str, Floats]:
    """Learn `recordings` against the speech and noise in `folder`, and against made-up sounds."""
    sounds = [*read_recordings(folder / "noise"), *read_recordings(folder / "speech")]
    sounds = [sound for sound in sounds if len(sound) > _LENGTH]
    if not sounds:
        raise EarmarkError(f"{folder} needs a recording of 15 s or more in speech/ or noise/.")
    return fit(
        cues_of(music(recordings, acoustics)),
        cues_of(others(sounds, acoustics, 2 * len(recordings))),
    )
