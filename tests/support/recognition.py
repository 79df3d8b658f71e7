"""Generated tunes, a library of them held in memory, and a room to hear them in."""

from collections import Counter
from functools import cache

import numpy as np

from earmark.events import Track
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.search.library import MemoryLibrary
from earmark.units import RATE_HZ
from earmark_export.distortions import synthetic
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_tools.tunes import tune

TUNE_S = 40
NOISES = ("hiss", "hum", "applause")

default_model = cache(Model.load)
acoustics = cache(lambda: Acoustics(seed=7, variety=4))


@cache
def _tune(seed):
    return tune(seed, seconds=TUNE_S)


def music(seed, start_s=0, stop_s=TUNE_S):
    return _tune(seed)[round(start_s * RATE_HZ) : round(stop_s * RATE_HZ)]


def silence(seconds):
    return np.zeros(round(seconds * RATE_HZ), np.float32)


def background(kind, seconds, seed=0):
    return 0.03 * acoustics().background(
        kind, round(seconds * RATE_HZ), np.random.default_rng(seed)
    )


def noise(kind, seconds, seed=0):
    """One of NOISES. Another seed gives another stretch of the same hum, or the same hall."""
    rng, time_s = np.random.default_rng(seed), np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    sound = rng.standard_normal(len(time_s))
    if kind == "hum":
        sound = sound / 10 + sum(np.sin(2 * np.pi * 50 * n * time_s) / n for n in range(1, 12))
    elif kind == "applause":
        sound = synthetic.applause(len(time_s), rng)
    return (0.05 * sound).astype(np.float32)


def through_room(samples, *, snr_db=12, seed=0):
    return 0.05 * in_room(samples, acoustics(), np.random.default_rng(seed), snr_db=snr_db)


def library_of(**recordings):
    """Each keyword is a track's id and title."""
    model = default_model()
    return MemoryLibrary(
        model,
        [
            (
                Track(name, name, None, None, len(audio) / RATE_HZ, name),
                audio_to_rows(model, [audio]),
            )
            for name, audio in recordings.items()
        ],
    )


@cache
def three_tunes():
    return library_of(one=music(1), two=music(2), three=music(3))


def spy_on_neighbours(library, monkeypatch):
    """Counts the vectors that are looked up from now on, by (count, reach)."""
    asked, find = Counter(), library.neighbours

    def neighbours(vectors, count, reach):
        asked[count, reach] += len(vectors)
        return find(vectors, count, reach)

    monkeypatch.setattr(library, "neighbours", neighbours)
    return asked


def cut(samples, places):
    """Split at the given shares of the length."""
    return np.split(samples, sorted(round(place * len(samples)) for place in places))
