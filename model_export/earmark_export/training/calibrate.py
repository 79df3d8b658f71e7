"""Gives a network its accept rule, from audio that it has never seen."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import trange

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model, Notes, pack_model
from earmark.search.calibration import Calibration, scale_features
from earmark.search.heard import weigh
from earmark.units import Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.accept_rule import fit_luck, fit_perceptron, restate, threshold
from earmark_export.training.clips import Clip, Clips
from earmark_export.training.trials import Trial, Trials

log = logging.getLogger(__name__)

# The share of unknown music that may pass one test. A stream is tested thousands of times an hour.
CLIP_FALSE_RATES = {"low": 3e-5, "normal": 3e-4, "high": 2e-3}
STREAM_FALSE_RATES = {"low": 5e-7, "normal": 5e-6, "high": 5e-5}

_COHORT = 1024
_FOLDS = 4
_SCALING_CLIPS = 150
_FEWEST_TRIALS = 20
_LEAST_THRESHOLD = 2.0


def calibrate(
    network: bytes,
    notes: Notes,
    recordings: Sequence[Samples],
    acoustics: Acoustics,
    *,
    seed: int,
    clips: int,
    most_features: int | None = None,
) -> bytes:
    """Return a whole model file. It takes at least two recordings, and more are better."""
    rng = np.random.default_rng([seed, *b"calibrate"])
    source = Clips(Model(pack_model(network, notes)), recordings, acoustics, rng)
    rows = np.concatenate(source.tracks)
    rows = rows[rows.any(axis=1)]
    # A clip must seldom meet itself in the cohort, since in use it never will.
    cohort = rng.permutation(rows)[: min(_COHORT, max(1, len(rows) // 20))]
    trust_scale = _fit_trust_scale([source.draw(rng) for _ in range(_SCALING_CLIPS)], cohort)

    trials = Trials(source, cohort)
    results: list[Trial] = []
    for _ in trange(clips, desc="calibrating", disable=None):
        clip = source.draw(rng)
        results += trials.run(clip, weigh(clip.fingerprints, cohort, trust_scale), rng)
    results = [replace(trial, features=trial.features[:most_features]) for trial in results]
    calibration = fit_rule(results, cohort, trust_scale, len(rows), rng)
    return pack_model(network, replace(notes, calibration=calibration.to_notes()))


def fit_rule(
    results: list[Trial], cohort: Floats, trust_scale: float, rows: int, rng: np.random.Generator
) -> Calibration:
    flags = [(t.is_right, t.is_known, t.is_contrived) for t in results]
    is_right, is_known, is_contrived = np.array(flags, bool).reshape(-1, 3).T
    is_unknown = ~is_known & ~is_contrived
    if min(is_right.sum(), is_unknown.sum()) < _FEWEST_TRIALS:
        raise EarmarkError(
            "there is too little distinct held-back audio to calibrate on. Add more."
        )
    features = np.stack([trial.features for trial in results])
    lowest, highest = np.quantile(features, [0.0005, 0.9995], axis=0).astype(np.float32)
    highest += 1e-3
    scaled = scale_features(features, lowest, highest)

    def fit(chosen: np.ndarray) -> Calibration:
        hidden, output = fit_perceptron(scaled[chosen], is_right[chosen], rng)
        rule = Calibration(cohort, trust_scale, lowest, highest, hidden, output, rows, {}, {})
        # Contrived rivals teach what to look for, but they overstate how often it happens.
        fair = chosen & ~is_contrived
        log_odds = rule.log_odds(features[fair])
        return replace(rule, output=restate(output, log_odds, scaled[fair], is_right[fair]))

    # Thresholds come from trials that the perceptron was not fitted to.
    folds = np.arange(len(results)) * _FOLDS // len(results)
    log_odds = np.concatenate(
        [fit(folds != fold).log_odds(features[folds == fold]) for fold in range(_FOLDS)]
    )
    luck = fit_luck(log_odds[is_unknown], scaled[is_unknown])
    strengths = log_odds - scaled[:, :2] @ luck
    wrong = strengths[is_unknown]
    clip_thresholds, stream_thresholds = (
        {name: max(threshold(wrong, rate), _LEAST_THRESHOLD) for name, rate in rates.items()}
        for rates in (CLIP_FALSE_RATES, STREAM_FALSE_RATES)
    )
    log.info(
        "held back: %.1f%% of known clips named, and %d of %d unknown ones",
        100
        * (is_right & (strengths >= clip_thresholds["normal"]))[is_known & ~is_contrived].mean(),
        (wrong >= clip_thresholds["normal"]).sum(),
        len(wrong),
    )
    rule = fit(folds >= 0)
    return replace(
        rule, clip_thresholds=clip_thresholds, stream_thresholds=stream_thresholds, luck=luck
    )


def _fit_trust_scale(clips: list[Clip], cohort: Floats) -> float:
    """The factor on the trust under which the true rows are likeliest."""
    clips = [clip for clip in clips if clip.music is not None]
    heard = sum((clip.fingerprints for clip in clips[1:]), clips[0].fingerprints)
    cosines = (heard.vectors * np.concatenate([clip.clean_vectors for clip in clips])).sum(axis=1)

    def likelihood(scale: float) -> float:
        ratios = weigh(heard, cohort, scale).log_ratios(cosines, np.arange(len(cosines)))
        return float(-np.logaddexp(0, np.log(len(cohort)) - ratios).mean())

    return max(np.geomspace(0.25, 4, 25).tolist(), key=likelihood)
