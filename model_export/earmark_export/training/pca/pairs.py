"""Passages of the user's audio, clean and distorted."""

from collections.abc import Iterator, Sequence
from itertools import cycle

import numpy as np

from earmark.fingerprint.bands import Bands
from earmark.fingerprint.mclt import Spectra
from earmark.units import FRAME_HOP, FRAMES_PER_STEP, RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, unit
from earmark_export.distortions.studio import THESIS_DISTORTIONS
from earmark_export.training.pca.fit import Pair

_STEP = FRAMES_PER_STEP * FRAME_HOP
_LENGTH = LEAD_IN + 5 * RATE_HZ
_SEMITONES = 4  # either way: a few recordings then fill every band, and none is learned by heart
_EASIER_DB = 5  # the network's scenes are harder than a linear model can learn from


def distorted_pairs(
    recordings: Sequence[Samples], acoustics: Acoustics, rng: np.random.Generator
) -> Iterator[Pair]:
    """An endless supply. Each has one of the thesis's distortions, with a room and noise on top."""
    for distort in cycle(THESIS_DISTORTIONS.values()):
        passage = _passage(recordings[int(rng.integers(len(recordings)))], rng)
        clean = passage[_STEP // 2 :][LEAD_IN:_LENGTH]
        # As in Burges's training, being up to half a step out of line is one more distortion.
        played = distort(passage[rng.integers(_STEP) :][:_LENGTH])
        heard = anywhere(played, acoustics, rng, easier_db=_EASIER_DB)
        yield Bands("log").push(Spectra().push(clean)), Bands("log").push(Spectra().push(heard))


def _passage(recording: Samples, rng: np.random.Generator) -> Samples:
    """From a random place, at a random pitch. A short recording goes round again."""
    speed = 2 ** (rng.uniform(-_SEMITONES, _SEMITONES) / 12)
    places = rng.integers(len(recording)) + np.arange(int((_LENGTH + 2 * _STEP) * speed))
    return unit(change_speed(recording.take(places, mode="wrap").astype(np.float32), speed))
