"""From features to fingerprints."""

from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.bands import BANDS, CHANNELS
from earmark.fingerprint.model import Model
from earmark.fingerprint.series import Series
from earmark.units import FRAMES_PER_STEP, Floats

_FLAT = 1e-3  # only digital silence has so little detail


@dataclass(frozen=True)
class Fingerprints(Series):
    """One fingerprint a step. Digital silence has a zero vector and no trust."""

    vectors: Floats  # (steps, dimensions), of unit length
    trust: Floats  # (steps,): times a dot product with a stored vector, a log-likelihood
    clarity: Floats  # (steps,): the vector's length before scaling, which noise shortens


class Embedder:
    """Feeds a model whole blocks, and undoes its delay: fingerprint n is centred on step n."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._state = model.fresh_state()
        self._pending = np.empty((0, BANDS, CHANNELS), np.float32)
        self._audible = np.empty(0, bool)  # for each frame whose fingerprint is still owed
        self._early_steps = model.notes.delay_steps

    def push(self, features: Floats) -> Fingerprints:
        """Return the fingerprints that are now complete."""
        audible = features[..., 0].max(axis=1, initial=0) > _FLAT
        self._audible = np.concatenate([self._audible, audible])
        return self._run(features)

    def finish(self) -> Fingerprints:
        """Return the last fingerprints, which see nothing beyond the end."""
        steps = self._model.notes.delay_steps + self._model.block_steps - 1
        return self._run(np.zeros((steps * FRAMES_PER_STEP, BANDS, CHANNELS), np.float32))

    def _run(self, features: Floats) -> Fingerprints:
        pending = np.concatenate([self._pending, features]) if len(self._pending) else features
        block = self._model.block_steps * FRAMES_PER_STEP
        whole = len(pending) // block * block
        outputs = [np.empty((0, self._model.dimensions + 1), np.float32)]
        for start in range(0, whole, block):
            output, self._state = self._model.run(pending[start : start + block], self._state)
            outputs.append(output)
        self._pending = pending[whole:].copy()

        output = np.concatenate(outputs)[self._early_steps :]
        self._early_steps = max(0, self._early_steps - whole // FRAMES_PER_STEP)
        output = output[: len(self._audible) // FRAMES_PER_STEP]
        audible = self._audible[: len(output) * FRAMES_PER_STEP : FRAMES_PER_STEP]
        self._audible = self._audible[len(output) * FRAMES_PER_STEP :]

        vectors, trust = output[:, :-1], np.logaddexp(np.float32(0), output[:, -1])
        clarity = np.maximum(np.linalg.norm(vectors, axis=1), np.float32(1e-12))
        return Fingerprints(vectors * (audible / clarity)[:, None], trust * audible, clarity)
