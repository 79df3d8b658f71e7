"""Any number of four-minute tracks that are not in the yardstick, from a bounded pool of audio."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from earmark.events import Track
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import Fingerprinter
from earmark.units import RATE_HZ, ROW_S, STEPS_PER_ROW, Floats, Samples
from earmark_export.database.writer import Entry
from earmark_export.distortions.shaping import change_speed, unit

TRACK_S = 240
TRACK_ROWS = int(TRACK_S / ROW_S)


class Distractors:
    """First the pool, then the pool begun one to four steps later, then blends of two of those.

    A later start gives the fingerprints that the same audio would have with its first 93 to 372 ms
    cut off. A blend is the normalised sum of two tracks' fingerprints, and was never audio.
    """

    def __init__(self, pool: Sequence[Path], *, seed: int) -> None:
        self._pool = [np.load(path) for path in pool]
        self._seed = seed

    def entries(self, count: int) -> list[Entry]:
        return [
            Entry(self._track(number), TRACK_ROWS, partial(self.rows, number))
            for number in range(count)
        ]

    def rows(self, number: int) -> Floats:
        phase, source = divmod(number, len(self._pool))
        if phase < STEPS_PER_ROW:
            return self._pool[source][phase]
        rng = np.random.default_rng([self._seed, 1, number])
        first, second = map(self.rows, rng.integers(STEPS_PER_ROW * len(self._pool), size=2))
        blend = first + np.roll(second, rng.integers(TRACK_ROWS), axis=0)
        blend /= np.sqrt(np.einsum("ij,ij->i", blend, blend)).clip(1e-6)[:, None]
        return blend

    def _track(self, number: int) -> Track:
        name = f"distractor-{self._seed}-{len(self._pool)}-{number}"
        return Track(name, name, "Nobody", f"Album {number // 12}", TRACK_S, f"distractors/{name}")


def render_pool(
    folder: Path, model: Model, recordings: Sequence[np.ndarray], *, count: int, seed: int
) -> list[Path]:
    """Files of fingerprints, shaped (STEPS_PER_ROW, TRACK_ROWS, dimensions). Resumes if stopped."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{number:05}.npy" for number in range(count)]
    for number, path in enumerate(tqdm(paths, "rendering distractors", disable=None)):
        if not path.exists():
            audio = _compose(recordings, np.random.default_rng([seed, 0, number]))
            steps = _every_fingerprint(model, audio)[: TRACK_ROWS * STEPS_PER_ROW]
            phases = steps.reshape(TRACK_ROWS, STEPS_PER_ROW, -1).swapaxes(0, 1)
            np.save(folder / "partial.npy", np.ascontiguousarray(phases))
            (folder / "partial.npy").replace(path)
    return paths


def _compose(recordings: Sequence[np.ndarray], rng: np.random.Generator) -> Samples:
    audio = _medley(recordings, rng)
    if rng.random() < 0.3:
        audio += np.float32(rng.uniform(0.4, 1)) * _medley(recordings, rng)
    return audio


def _medley(recordings: Sequence[np.ndarray], rng: np.random.Generator) -> Samples:
    """Recordings end to end, each at its own speed, and some backwards."""
    parts, missing = [], (TRACK_S + 1) * RATE_HZ
    while missing > 0:
        recording = recordings[rng.integers(len(recordings))][:: -1 if rng.random() < 0.3 else 1]
        speed = float(np.exp(rng.uniform(-0.4, 0.4)))
        excerpt = recording[: int(missing * speed) + RATE_HZ].astype(np.float32)
        parts.append(unit(change_speed(excerpt, speed))[:missing])
        missing -= len(parts[-1])
    return np.concatenate(parts)


def _every_fingerprint(model: Model, audio: Samples) -> Floats:
    spectra, fingerprinter = Spectra(), Fingerprinter(model)
    chunks = np.array_split(audio, len(audio) >> 16)
    parts = [fingerprinter.push(spectra.push(chunk)).vectors for chunk in chunks]
    return np.concatenate([*parts, fingerprinter.finish().vectors])
