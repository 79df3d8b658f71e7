"""The accept rule that travels with a model, as fitted by `earmark-train`."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_args

import numpy as np

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model
from earmark.units import Floats

Sensitivity = Literal["low", "normal", "high"]
SENSITIVITIES: tuple[Sensitivity, ...] = get_args(Sensitivity)

RULE = 3  # rises whenever evidence.py gains features; a rule uses the first so many
SHORT_STEPS = 129  # 12 s: the longest window that rules 1 and 2 were fitted to
LONG_STEPS = 646  # 60 s

# Release 0.1.0 refuses any rule above 2 and any new note, but passes over a new threshold. So a
# model holds a rule 2 for it, and the better rule under this name among that one's thresholds.
_LATER = "later rule"


@dataclass(frozen=True)
class Calibration:
    """A small perceptron from evidence to log-odds, and the log-odds that are enough."""

    cohort: Floats  # (count, dimensions): a fixed sample of music, the "anything else"
    trust_scale: float
    lowest: Floats  # (features,): the span of the evidence seen in fitting
    highest: Floats
    hidden: Floats  # (features + 1, units), with the bias last
    output: Floats  # (features + units + 1,)
    most_rows: int  # in the largest library seen in fitting
    clip_thresholds: dict[str, float]
    stream_thresholds: dict[str, float]
    # How the log-odds of luck rise with the first two features, clip length and library size.
    luck: Floats = field(default_factory=lambda: np.zeros(2, np.float32))
    longest_steps: int = SHORT_STEPS
    least_clarity: float = 0.0  # below which a short clip is seldom named
    size_doubt: float = 1.0  # for each e-fold of rows past `most_rows`

    def log_odds(self, features: Floats) -> Floats:
        """Of a match being right, for features shaped (..., features)."""
        scaled = self._scale(features)
        units = np.tanh(scaled @ self.hidden[:-1] + self.hidden[-1])
        return np.concatenate([scaled, units], axis=-1) @ self.output[:-1] + self.output[-1]

    def luck_of(self, features: Floats) -> Floats:
        """What to take from the log-odds, for one threshold to suit every length and size."""
        return self._scale(features)[..., :2] @ self.luck

    def _scale(self, features: Floats) -> Floats:
        return scale_features(features[..., : len(self.lowest)], self.lowest, self.highest)

    def to_notes(self, later: "Calibration | None" = None) -> dict[str, Any]:
        """This as a rule 2, and with it a `later` one that has the same cohort."""
        notes = {"rule": 2, "cohort": self.cohort.astype("<f2").tobytes(), **self._rule()}
        del notes["longest_steps"], notes["least_clarity"], notes["size_doubt"]
        if later:
            notes["clip_thresholds"] = {
                **self.clip_thresholds,
                _LATER: {"rule": RULE, **later._rule()},
            }
        return notes

    def _rule(self) -> dict[str, Any]:
        return {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(self).items()
            if name != "cohort"
        }

    @classmethod
    def of(cls, model: Model) -> "Calibration":
        notes = dict(model.notes.calibration or {})
        if (rule := notes.pop("rule", None)) is None:
            raise EarmarkError("the model has no calibration. Run `earmark-train calibrate` on it.")
        if rule not in range(1, RULE + 1):
            raise EarmarkError(f"the model's accept rule ({rule}) is too new. Update Earmark.")
        try:
            cohort = np.frombuffer(notes.pop("cohort"), "<f2").reshape(-1, model.dimensions)
            calibration = cls._read(cohort.astype(np.float32), notes)
            later = dict(notes["clip_thresholds"].get(_LATER, {}))
            if later.pop("rule", None) in range(RULE + 1):
                calibration = cls._read(calibration.cohort, later)
        except (KeyError, TypeError, ValueError) as error:
            raise EarmarkError("the model's calibration is damaged. Export again.") from error
        return calibration

    @classmethod
    def _read(cls, cohort: Floats, notes: dict[str, Any]) -> "Calibration":
        values: dict[str, Any] = {
            name: np.array(value, np.float32) if isinstance(value, list) else value
            for name, value in notes.items()
        }
        values["clip_thresholds"] = {name: notes["clip_thresholds"][name] for name in SENSITIVITIES}
        calibration = cls(cohort=cohort, **values)
        calibration._try_out()
        return calibration

    def _try_out(self) -> None:
        """Fail now, and not in the middle of a search, if the parts do not fit together."""
        strength = float(self.log_odds(self.lowest) - self.luck_of(self.lowest))
        tables = (self.clip_thresholds, self.stream_thresholds)
        thresholds = [table[name] for table in tables for name in SENSITIVITIES]
        if not np.isfinite([strength, self.trust_scale, *thresholds]).all() or not self.cohort.size:
            raise ValueError


def scale_features(features: Floats, lowest: Floats, highest: Floats) -> Floats:
    """Map the span seen in fitting onto -2 to 2. Nothing is known beyond it, so clip there."""
    return (4 * (features - lowest) / (highest - lowest) - 2).clip(-2, 2)
