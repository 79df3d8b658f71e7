"""Gives a network its accept rule, from trials of recognising distorted clips."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from tqdm import trange

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model, Notes, pack_model
from earmark.search.calibration import LONG_STEPS, SHORT_STEPS, Calibration, scale_features
from earmark.search.evidence import RULE_2_FEATURES
from earmark.search.heard import weigh
from earmark.units import STEPS_PER_ROW, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.accept_rule import fit_luck, fit_perceptron, restate, threshold
from earmark_export.training.clips import Clips
from earmark_export.training.trials import Trial, Trials

log = logging.getLogger(__name__)

# The share of unknown music that may pass one test. A stream is tested thousands of times an hour.
CLIP_FALSE_RATES = {"low": 3e-5, "normal": 3e-4, "high": 2e-3}
STREAM_FALSE_RATES = {"low": 5e-7, "normal": 5e-6, "high": 5e-5}

_COHORT = 1024
_FOLDS = 4
_SCALING_CLIPS = 150
_FEWEST_TRIALS, _FEWEST_LONG_TRIALS = 20, 1000
_LEAST_THRESHOLD = 2.0
# Once a match is weighed against rivals from 1,500 rows or more, fifty times the rows did not
# raise the wrong answers' tail. So a rule fitted on that many keeps only half the doubt.
_MANY_ROWS, _SIZE_DOUBT = 50_000, 0.5
_UNCLEAR = 0.3  # the share of the known clips, which are mostly faint, that count as unclear


def calibrate(
    network: bytes,
    notes: Notes,
    recordings: Sequence[Samples],
    acoustics: Acoustics,
    *,
    seed: int,
    clips: int,
    held_back: Sequence[bool] | None = None,
    most_features: int | None = None,
) -> bytes:
    """Return a whole model file. It takes at least two recordings, and more are better.

    Recordings that are alike should be next to each other. `held_back` marks those that the network
    has never heard, if it has heard any. With `most_features`, there is no rule for long windows.
    """
    rng = np.random.default_rng([seed, *b"calibrate"])
    held_back = held_back or [True] * len(recordings)
    source = Clips(Model(pack_model(network, notes)), recordings, held_back, acoustics, rng)
    every_row = slice(None, None, STEPS_PER_ROW)
    tracks = [source.vectors(track, every_row) for track in range(len(source.versions))]
    rows = np.concatenate(tracks)
    rows = rows[rows.any(axis=1)]
    # A clip must seldom meet itself in the cohort, since in use it never will.
    cohort = rng.permutation(rows)[: min(_COHORT, max(1, len(rows) // 20))]
    trust_scale = _fit_trust_scale(source, cohort, rng)

    trials = Trials(source, tracks, cohort)
    for _ in trange(clips, desc="calibrating", disable=None):
        for clip in source.draw(rng, may_be_long=not most_features):
            trials.run(clip, weigh(clip.fingerprints, cohort, trust_scale), rng)
    results = trials.results()

    def fit(results: list[Trial]) -> Calibration:
        return fit_rule(results, cohort, trust_scale, len(rows), np.array(held_back), rng)

    short = [
        replace(trial, features=trial.features[: most_features or RULE_2_FEATURES])
        for trial in results
        if trial.steps <= SHORT_STEPS
    ]
    calibration = fit(short).to_notes(None if most_features else fit(results))
    return pack_model(network, replace(notes, calibration=calibration))


def fit_rule(
    results: list[Trial],
    cohort: Floats,
    trust_scale: float,
    rows: int,
    held_back: NDArray[np.bool_],
    rng: np.random.Generator,
) -> Calibration:
    flags = [(t.is_right, t.is_known, t.is_contrived, t.steps > SHORT_STEPS) for t in results]
    is_right, is_known, is_contrived, is_long = np.array(flags, bool).reshape(-1, 4).T
    is_unknown = ~is_known & ~is_contrived
    if min(is_right.sum(), is_unknown.sum()) < _FEWEST_TRIALS:
        raise EarmarkError("there is too little distinct audio to calibrate on. Add more.")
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

    # Thresholds come from recordings that the perceptron was not fitted to.
    recordings = np.array([trial.recording for trial in results])
    folds = recordings * min(_FOLDS, len(held_back)) // len(held_back)
    log_odds = np.empty(len(results), np.float32)
    for fold in np.unique(folds):
        log_odds[folds == fold] = fit(folds != fold).log_odds(features[folds == fold])
    log_odds -= [trial.doubt for trial in results]
    luck = fit_luck(log_odds[is_unknown], scaled[is_unknown])
    strengths = log_odds - scaled[:, :2] @ luck
    wrong = strengths[is_unknown]
    clip_thresholds, stream_thresholds = (
        {name: max(threshold(wrong, rate), _LEAST_THRESHOLD) for name, rate in rates.items()}
        for rates in (CLIP_FALSE_RATES, STREAM_FALSE_RATES)
    )
    is_named = strengths >= clip_thresholds["normal"]
    log.info("a rule of %d features needs %.2f", features.shape[1], clip_thresholds["normal"])
    for name, part in {"all": True, "held-back": held_back[recordings], "long": is_long}.items():
        if (known := is_known & ~is_contrived & part).any():
            shares = 100 * (is_named & is_right)[known].mean(), (is_named & is_unknown & part).sum()
            line = "  %s clips: %.1f%% of the known named, and %d of %d unknown"
            log.info(line, name, *shares, (is_unknown & part).sum())
    return replace(
        fit(folds >= 0),
        clip_thresholds=clip_thresholds,
        stream_thresholds=stream_thresholds,
        luck=luck,
        size_doubt=_SIZE_DOUBT if rows >= _MANY_ROWS else 1.0,
        least_clarity=float(np.quantile([t.clarity for t in results if t.is_known], _UNCLEAR)),
        longest_steps=LONG_STEPS if is_long.sum() >= _FEWEST_LONG_TRIALS else SHORT_STEPS,
    )


def _fit_trust_scale(source: Clips, cohort: Floats, rng: np.random.Generator) -> float:
    """The factor on the trust under which the true rows are likeliest."""
    clips = [source.draw(rng, may_be_long=False)[0] for _ in range(_SCALING_CLIPS)]
    clips = [clip for clip in clips if clip.places is not None]
    heard = sum((clip.fingerprints for clip in clips[1:]), clips[0].fingerprints)
    cosines = (heard.vectors * np.concatenate(list(map(source.clean_vectors, clips)))).sum(axis=1)

    def likelihood(scale: float) -> float:
        ratios = weigh(heard, cohort, scale).log_ratios(cosines, np.arange(len(cosines)))
        return float(-np.logaddexp(0, np.log(len(cohort)) - ratios).mean())

    return max(np.geomspace(0.25, 4, 25).tolist(), key=likelihood)
