"""The whole path from samples to fingerprints."""

from collections.abc import Callable, Iterable

import numpy as np

from earmark.fingerprint.bands import Bands
from earmark.fingerprint.embedder import Embedder, Fingerprints
from earmark.fingerprint.model import Model
from earmark.fingerprint.spectra import Spectra
from earmark.units import STEPS_PER_ROW, Floats, Samples

_LARGEST_CHUNK = 1 << 16  # keeps the intermediate arrays in the processor's cache


class Fingerprinter:
    """Turns frames of power into fingerprints, taking the audio to be `speed` times too fast."""

    def __init__(self, model: Model, *, speed: float = 1.0) -> None:
        self._bands = Bands(model.notes.scale, speed=speed)
        self._embedder = Embedder(model)

    def push(self, power: Floats) -> Fingerprints:
        return self._embedder.push(self._bands.push(power))

    def finish(self) -> Fingerprints:
        return self._embedder.finish()


def fingerprint_clip(model: Model, power: Floats, *, speed: float = 1.0) -> Fingerprints:
    """Every fingerprint of a clip whose frames are all at hand."""
    fingerprinter = Fingerprinter(model, speed=speed)
    return fingerprinter.push(power) + fingerprinter.finish()


def audio_to_rows(
    model: Model, chunks: Iterable[Samples], *, on_power: Callable[[Floats], None] | None = None
) -> Floats:
    """What a database stores of a track: every fifth vector, shaped (rows, dimensions).

    `on_power` is shown the frames on their way, so that other stages need no MCLT of their own.
    """
    spectra, fingerprinter = Spectra(), Fingerprinter(model)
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
            keep(fingerprinter.push(power))
    keep(fingerprinter.finish())
    return np.concatenate(rows)
