"""The whole path from samples to fingerprints."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np

from earmark.fingerprint.bands import BANDS, CHANNELS, Bands
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model
from earmark.fingerprint.noise import NoiseFinder
from earmark.units import FRAMES_PER_STEP, STEPS_PER_ROW, Floats, Samples, pitch_to_speed

_FLAT = 1e-3  # only digital silence has so little detail

_LARGEST_CHUNK = 1 << 16  # keeps the intermediate arrays in the processor's cache


@dataclass(frozen=True)
class Series:
    """Its fields are arrays of one length, which are sliced and joined together."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, steps: slice) -> Self:
        return type(self)(*(array[steps] for array in vars(self).values()))

    def __add__(self, later: Self) -> Self:
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))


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
        """Return the last fingerprints, which see nothing beyond the end. It changes no state."""
        steps = self._model.notes.delay_steps + self._model.block_steps - 1
        return copy(self)._run(np.zeros((steps * FRAMES_PER_STEP, BANDS, CHANNELS), np.float32))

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


class Fingerprinter:
    """Turns frames of power into fingerprints, taking the audio to be `pitch` semitones high."""

    def __init__(self, model: Model, *, pitch: float = 0.0) -> None:
        self._bands = Bands(model.notes.scale, speed=pitch_to_speed(pitch))
        self._embedder = Embedder(model)

    def push(self, power: Floats) -> Fingerprints:
        return self._embedder.push(self._bands.push(power))

    def finish(self) -> Fingerprints:
        return self._embedder.finish()


def fingerprint_clip(model: Model, power: Floats, *, pitch: float = 0.0) -> Fingerprints:
    """Every fingerprint of a clip whose frames are all at hand."""
    fingerprinter = Fingerprinter(model, pitch=pitch)
    return fingerprinter.push(power) + fingerprinter.finish()


def audio_to_rows(
    model: Model, chunks: Iterable[Samples], *, on_power: Callable[[Floats], None] | None = None
) -> Floats:
    """What a database stores of a track: every fifth vector, shaped (rows, dimensions).

    A stretch that is only noise is stored as silence, since other noise would be taken for it.
    `on_power` is shown the frames on their way, so that other stages need no MCLT of their own.
    """
    spectra, fingerprinter, noise = Spectra(), Fingerprinter(model), NoiseFinder()
    rows: list[Floats] = []
    steps = 0

    def keep(fingerprints: Fingerprints) -> None:
        nonlocal steps
        rows.append(fingerprints.vectors[-steps % STEPS_PER_ROW :: STEPS_PER_ROW].copy())
        steps += len(fingerprints)

    for chunk in chunks:
        for start in range(0, len(chunk), _LARGEST_CHUNK):
            power = spectra.push(chunk[start : start + _LARGEST_CHUNK])
            if on_power:
                on_power(power)
            noise.push(power)
            keep(fingerprinter.push(power))
    keep(fingerprinter.finish())
    stored = np.concatenate(rows)
    for stretch in noise.rows:
        stored[stretch] = 0
    return stored
