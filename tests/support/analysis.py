"""Music whose beats, chords and timbre are known, and small databases of timbre models."""

from functools import cache

import numpy as np

from earmark.describe.chroma import NOTES
from earmark.similar.features import SPACE_SIZES
from earmark.similar.timbre import Timbre, moments_to_model
from earmark.units import RATE_HZ
from earmark_export.timbre.attachment import TimbreEntry, timbre_attachment
from tests.support import databases

IN_A_MINOR = ("A:min", "D:min", "E:maj", "A:min", "F:maj", "G:maj", "E:maj", "A:min")


def steady(bpm, seconds=24):
    return np.arange(0.3, seconds, 60 / bpm)


def play(beats, chords=IN_A_MINOR, *, attack_s=0.003, offbeat=None, cents=0, drums=False):
    """A chord on each beat, changing every fourth, and a light note `offbeat` of the way on."""
    mix = np.zeros(round((beats[-1] + 0.3) * RATE_HZ), np.float32)
    rng = np.random.default_rng(0)

    def add(start_s, sound):
        place = mix[round(start_s * RATE_HZ) :][: len(sound)]
        place += sound[: len(place)]

    for number, (start, length) in enumerate(zip(beats, np.diff(beats), strict=False)):
        name, quality = chords[number // 4 % len(chords)].split(":")
        root = NOTES.index(name) + cents / 100
        triad = (0, 4 if quality == "maj" else 3, 7)
        for pitch in (36 + root, *(55 + (root + step - 55) % 12 for step in triad)):
            add(start, _note(pitch, attack_s)[: round(length * RATE_HZ)] * _fade(length))
        if offbeat:
            add(start + offbeat * length, 0.6 * _note(79 + root % 12, attack_s)[:1500])
        if drums:
            add(start, rng.normal(size=900) * np.exp(-np.arange(900) / 200))
    return mix / 16


def _fade(seconds):
    return np.minimum(np.arange(round(seconds * RATE_HZ))[::-1] / 300, 1)


@cache
def _note(pitch, attack_s):
    time_s = np.arange(2 * RATE_HZ, dtype=np.float32) / RATE_HZ
    turn = 2 * np.pi * 440 * 2 ** ((pitch - 69) / 12) * time_s
    envelope = np.minimum(time_s / attack_s, 1) * np.exp(-2 * time_s)
    return envelope * sum(np.sin(n * turn) / n**1.5 for n in (1, 2, 3))


def model_of(samples):
    timbre = Timbre()
    timbre.push(samples)
    return timbre.finish()


@cache
def made_up_model(number, families=3):
    """A model near the others whose numbers leave the same remainder."""
    size, rng = sum(SPACE_SIZES), np.random.default_rng([1, number])
    centre = np.random.default_rng(number % families).normal(size=size)
    centre += rng.normal(size=6) @ np.random.default_rng(99).normal(0, 0.3, (6, size))
    rows = np.ones((300, size + 1))
    rows[:, :-1] = centre + rng.normal(size=(300, size))
    return moments_to_model(rows.T @ rows)


def timbre_entries(models, genres=None):
    return [
        TimbreEntry(databases.entry(number, 2).track, genre, lambda model=model: model)
        for number, (model, genre) in enumerate(
            zip(models, genres or [None] * len(models), strict=True)
        )
    ]


def write_timbres(folder, models, genres=None):
    made = timbre_attachment(timbre_entries(models, genres), database=folder)
    databases.write(folder, databases.entries(range(len(models)), 2), attachments=made.attachments)
    return made
