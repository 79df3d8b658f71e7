"""From recordings to a calibrated model file."""

from collections.abc import Sequence
from itertools import cycle, islice

import numpy as np
from scipy import signal

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Notes
from earmark.search.evidence import RULE_1_FEATURES
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions import synthetic
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.shaping import unit
from earmark_export.training.calibrate import calibrate
from earmark_export.training.pca.fit import DELAY_STEPS, distorted_pairs, fit_layers
from earmark_export.training.tflite import write_network

ENOUGH = 12

_LENGTH = 12 * RATE_HZ
_SCRAP = RATE_HZ // 5  # about a syllable
_SCALE = np.array([0, 2, 4, 5, 7, 9, 11, 12, 14, 16])
_PARTIALS = ((1, 2, 3, 4, 5, 6), (1, 2.76, 5.4), (0.5, 1, 1.2, 1.5, 2, 2.5))  # string, bar, bell

FEWEST_RECORDINGS = 4
DEFAULT_CLIPS = 3000

_CLIPS_PER_PAIR = 5  # saying "unknown" takes more examples than finding the directions does


def rounded_out(recordings: Sequence[Samples], rng: np.random.Generator) -> list[Samples]:
    """The recordings, with mosaics of them, melodies and voices, to make ENOUGH in all.

    Two or three held-back chimes cannot show an accept rule all the ways in which a stranger may
    resemble a track.
    """
    missing = max(0, ENOUGH - len(recordings))
    sources = islice(cycle(recordings), missing - missing // 3)
    makers = islice(cycle([_melody, synthetic.voice]), missing // 3)
    mosaics = [_mosaic(source, rng) for source in sources]
    return [*recordings, *mosaics, *(make(_LENGTH, rng) for make in makers)]


def _mosaic(recording: Samples, rng: np.random.Generator) -> Samples:
    """Scraps of a recording in a new order: the same voice or bell, with something else to say."""
    starts = rng.integers(len(recording) - _SCRAP, size=_LENGTH // _SCRAP)
    scraps = recording[starts[:, None] + np.arange(_SCRAP)] * signal.windows.tukey(_SCRAP, 0.1)
    return scraps.ravel().astype(np.float32)


def _melody(length: int, rng: np.random.Generator) -> Samples:
    """Struck notes from one scale, so that any two melodies have many in common."""
    partials = np.array(_PARTIALS[rng.integers(len(_PARTIALS))])[:, None]
    time_s = np.arange(2 * RATE_HZ) / RATE_HZ
    envelopes = np.exp(-time_s * np.sqrt(partials) * rng.uniform(2, 6)) / partials
    beat = int(rng.uniform(0.15, 0.5) * RATE_HZ)
    melody = np.zeros(length + len(time_s))
    for start in range(0, length, beat):
        if start == 0 or rng.random() < 0.75:
            pitch_hz = 330 * 2 ** (rng.choice(_SCALE) / 12)
            note = (envelopes * np.sin(2 * np.pi * pitch_hz * partials * time_s)).sum(axis=0)
            melody[start : start + len(note)] += note
    return unit(melody[:length].astype(np.float32))


def train(recordings: Sequence[Samples], acoustics: Acoustics, *, seed: int, clips: int) -> bytes:
    """Learn from every other recording, and calibrate on `clips` clips of the rest."""
    if len(recordings) < FEWEST_RECORDINGS:
        raise EarmarkError(
            f"training needs {FEWEST_RECORDINGS} different recordings, two to learn from and two "
            f"to hold back, and found {len(recordings)}. Add more, or use the default model, "
            "which needs no training."
        )
    rng = np.random.default_rng(seed)
    learned, held_back = rounded_out(recordings[::2], rng), rounded_out(recordings[1::2], rng)
    layers = fit_layers(distorted_pairs(learned, acoustics, rng), count=clips // _CLIPS_PER_PAIR)
    network, notes = write_network(layers), Notes("pca", DELAY_STEPS)
    # Look-alikes among stand-ins are unlike real ones, and a rule that learns them errs more.
    most_features = RULE_1_FEATURES if len(recordings[1::2]) < ENOUGH else None
    return calibrate(
        network, notes, held_back, acoustics, seed=seed, clips=clips, most_features=most_features
    )
