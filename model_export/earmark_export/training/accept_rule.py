"""Fits the perceptron that turns evidence into log-odds, and the thresholds on them."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from earmark.units import Floats

_UNITS = 12
_LEAST_DECAY = 10.0
_TRIALS_PER_DECAY = 2400  # a smooth rule errs less on what it has not seen, where it matters
_RESTATING_DECAY = 2.0
_TAIL_SHARE = 0.01
_FEWEST_IN_TAIL = 30


def fit_perceptron(
    scaled: Floats, is_right: NDArray[np.bool_], rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return `Calibration.hidden` and `Calibration.output`."""
    count, width = scaled.shape
    inputs = np.column_stack([scaled, np.ones(count, np.float32)])
    decay = max(_LEAST_DECAY, count / _TRIALS_PER_DECAY)
    split = (width + 1) * _UNITS

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        hidden, output = weights[:split].reshape(-1, _UNITS), weights[split:]
        units = np.tanh(inputs @ hidden.astype(np.float32))
        summed = np.column_stack([scaled, units, inputs[:, -1]])
        log_odds = (summed @ output.astype(np.float32)).astype(np.float64)
        error = (special.expit(log_odds) - is_right).astype(np.float32)
        back = inputs.T @ (error[:, None] * (1 - units**2)) * output[width:-1]
        loss = _log_loss(log_odds, is_right)
        return loss + decay / 2 * weights @ weights, np.append(
            back, error @ summed
        ) + decay * weights

    start = rng.normal(0, 0.2, split + width + _UNITS + 1)
    fit = optimize.minimize(
        loss_and_gradient, start, jac=True, method="L-BFGS-B", options={"maxiter": 300}
    )
    weights = fit.x.astype(np.float32)
    return weights[:split].reshape(-1, _UNITS), weights[split:]


def restate(
    output: Floats, log_odds: Floats, scaled: Floats, is_right: NDArray[np.bool_]
) -> Floats:
    """Rescale a perceptron's `output` so that its odds are true for these trials.

    The first two features, the clip's length and the library's size, may shift the odds as well.
    """
    inputs = np.column_stack([log_odds, scaled[:, :2], np.ones(len(scaled))])
    unchanged = np.array([1.0, 0, 0, 0])

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        restated, moved = inputs @ weights, weights - unchanged
        gradient = (special.expit(restated) - is_right) @ inputs + _RESTATING_DECAY * moved
        return _log_loss(restated, is_right) + _RESTATING_DECAY / 2 * moved @ moved, gradient

    slope, *shifts = optimize.minimize(loss_and_gradient, unchanged, jac=True, method="L-BFGS-B").x
    output = (slope * output).astype(np.float32)
    output[[0, 1, -1]] += shifts
    return output


def fit_luck(wrong_log_odds: Floats, scaled: Floats) -> Floats:
    """Return `Calibration.luck`: the slopes of the wrong answers' upper tail."""
    inputs = np.column_stack([scaled[:, :2], np.ones(len(scaled))])
    share = _tail_length(len(scaled)) / len(scaled)

    def loss_and_gradient(weights: np.ndarray) -> tuple[float, np.ndarray]:
        """Quantile regression, with its corner rounded."""
        above = wrong_log_odds - inputs @ weights
        loss = (np.logaddexp(0, 4 * above) / 4 - share * above).sum() + weights[:2] @ weights[:2]
        return loss, (share - special.expit(4 * above)) @ inputs + 2 * weights * [1, 1, 0]

    fit = optimize.minimize(loss_and_gradient, np.zeros(3), jac=True, method="L-BFGS-B")
    return fit.x[:2].astype(np.float32)


def threshold(wrong_log_odds: Floats, false_rate: float) -> float:
    """The log-odds that wrong answers pass at `false_rate`.

    Such rates are too rare to count, so an exponential tail is fitted to the highest of them.
    """
    count = _tail_length(len(wrong_log_odds))
    tail = np.sort(wrong_log_odds)[-count:]
    # Calibrated log-odds thin out by at most e a unit, so a steeper fit is only luck.
    spread = max(float((tail - tail[0]).mean()), 1.0)
    return float(tail[0] + spread * np.log(count / len(wrong_log_odds) / false_rate))


def _tail_length(count: int) -> int:
    return min(max(int(_TAIL_SHARE * count), _FEWEST_IN_TAIL), count // 2)


def _log_loss(log_odds: np.ndarray, is_right: NDArray[np.bool_]) -> float:
    return float(np.logaddexp(0, np.where(is_right, -log_odds, log_odds)).sum())
