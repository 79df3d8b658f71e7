"""From recordings to a calibrated model file."""

from collections.abc import Sequence

import numpy as np

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Notes
from earmark.search.evidence import RULE_1_FEATURES
from earmark.units import Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.calibrate import calibrate
from earmark_export.training.pca.fit import DELAY_STEPS, fit_layers
from earmark_export.training.pca.pairs import distorted_pairs
from earmark_export.training.pca.stand_ins import ENOUGH, rounded_out
from earmark_export.training.tflite_writer import write_network

FEWEST_RECORDINGS = 4
DEFAULT_CLIPS = 3000

_CLIPS_PER_PAIR = 5  # saying "unknown" takes more examples than finding the directions does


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
