"""Fits the perceptron that turns evidence into log-odds, and the thresholds on them."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from earmark.units import Floats

_UNITS = 12
_DECAY = 2.0
_TAIL_SHARE = 0.01
_FEWEST_IN_TAIL = 30


def fit_perceptron(
    scaled: Floats, is_right: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return `Calibration.hidden` and `Calibration.output`."""
    count, width = scaled.shape
    inputs = np.column_stack([scaled, np.ones(count, np.float32)])
    split = (width + 1) * _UNITS

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        hidden, output = weights[:split].reshape(-1, _UNITS), weights[split:]
        units = np.tanh(inputs @ hidden.astype(np.float32))
        summed = np.column_stack([scaled, units, inputs[:, -1]])
        log_odds = (summed @ output.astype(np.float32)).astype(np.float64)
        error = (special.expit(log_odds) - is_right).astype(np.float32)
        back = inputs.T @ (error[:, None] * (1 - units**2)) * output[width:-1]
        loss = np.logaddexp(0, np.where(is_right, -log_odds, log_odds)).sum()
        return loss + _DECAY / 2 * weights @ weights, np.append(
            back, error @ summed
        ) + _DECAY * weights

    start = rng.normal(0, 0.2, split + width + _UNITS + 1)
    fit = optimize.minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}
    )
    weights = fit.x.astype(np.float32)
    return weights[:split].reshape(-1, _UNITS), weights[split:]


def threshold(wrong_log_odds: Floats, false_rate: float) -> float:
    """The log-odds that wrong answers pass at `false_rate`.

    Such rates are too rare to count, so an exponential tail is fitted to the highest of them.
    """
    count = min(max(int(_TAIL_SHARE * len(wrong_log_odds)), _FEWEST_IN_TAIL), len(wrong_log_odds))
    tail = np.sort(wrong_log_odds)[-count:]
    # Calibrated log-odds thin out by at most e a unit, so a steeper fit is only luck.
    spread = max(float((tail - tail[0]).mean()), 1.0)
    return float(tail[0] + spread * np.log(count / len(wrong_log_odds) / false_rate))
