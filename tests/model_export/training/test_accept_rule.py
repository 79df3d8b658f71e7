import numpy as np
import pytest
from scipy import special

from earmark.search.calibration import Calibration
from earmark_export.training.accept_rule import fit_perceptron, threshold


def test_the_perceptron_recovers_odds_that_no_straight_line_could():
    rng = np.random.default_rng(0)
    features = rng.uniform(-2, 2, (4000, 2)).astype(np.float32)
    truth = special.expit(2 * features[:, 0] * features[:, 1])
    weights = fit_perceptron(features, rng.random(4000) < truth, rng)
    span = np.full(2, 2, np.float32)
    rule = Calibration(features, 1, -span, span, *weights, 1, {}, {})
    assert np.abs(special.expit(rule.log_odds(features)) - truth).mean() < 0.04


def test_a_threshold_holds_at_a_rate_too_rare_to_count():
    wrong = np.random.default_rng(0).exponential(1.5, 20_000) - 8
    assert threshold(wrong, 1e-6) == pytest.approx(1.5 * np.log(1e6) - 8, abs=1.5)
