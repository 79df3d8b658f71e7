"""Batches of clean and distorted features, each made from its own seed."""

from collections.abc import Sequence

import numpy as np

from earmark.fingerprint.bands import Bands
from earmark.fingerprint.mclt import Spectra
from earmark.units import FRAME_HOP, FRAME_LENGTH, FRAMES_PER_STEP, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, rms, unit
from earmark_export.training.corpus import Piece

SCALE = "wide"
HEARD_STEPS = 20
CONTEXT_STEPS = 6  # the clean side has this much more at each end, as a library track would

_SIBLINGS = 6  # pairs cut from one piece at one pitch, which are each other's hard negatives
_RENDERED_SHARE = 0.35
_SPEED_ERROR = 0.006  # about what is left between two of the speeds that a search tries
_STEP = FRAMES_PER_STEP * FRAME_HOP
_OVERLAP = FRAME_LENGTH - FRAME_HOP
_HEARD_LENGTH = HEARD_STEPS * _STEP + _OVERLAP
_MARGIN = LEAD_IN + _STEP


class Pairs:
    """A map-style data set, whose item `index` is one whole batch."""

    def __init__(self, pieces: Sequence[Piece], acoustics: Acoustics, *, size: int, seed: int):
        self._pieces = pieces
        self._acoustics = acoustics
        self._size = size
        self._seed = seed
        rendered = np.array([piece.rendered for piece in pieces])
        weights = np.sqrt([len(piece.samples) for piece in pieces])
        for group, share in ((rendered, _RENDERED_SHARE), (~rendered, 1 - _RENDERED_SHARE)):
            weights[group] *= share / max(weights[group].sum(), 1)
        self._chances = weights / weights.sum()

    def __getitem__(self, index: int) -> tuple[Floats, Floats]:
        """Clean and heard features, each shaped (size, frames, bands, channels)."""
        rng = np.random.default_rng([self._seed, index])
        pairs = []
        for _ in range(self._size // _SIBLINGS):
            # Whole semitones keep most pieces in tune with each other, as real records are.
            semitones = rng.integers(-4, 6) + (rng.uniform(-0.5, 0.5) if rng.random() < 0.2 else 0)
            passages = self._passages(2 ** (semitones / 12), rng)
            if rng.random() < 0.3:
                others = self._passages(2 ** (semitones / 12), rng)
                if rng.random() < 0.5:  # one part under them all, as a composer reuses a loop
                    others = others[:1] * _SIBLINGS
                passages = [
                    a + rng.uniform(0.3, 1) * b for a, b in zip(passages, others, strict=True)
                ]
            pairs += [self._pair(passage, rng) for passage in passages]
        clean, heard = zip(*pairs, strict=True)
        return np.stack(clean), np.stack(heard)

    def _passages(self, speed: float, rng: np.random.Generator) -> list[Samples]:
        """Siblings that do not overlap, unless the piece is too short for that."""
        samples = self._pieces[rng.choice(len(self._pieces), p=self._chances)].samples
        length = _MARGIN + _HEARD_LENGTH + (CONTEXT_STEPS + 1) * _STEP
        span = int(length * speed) + 8
        starts = (np.arange(_SIBLINGS) + rng.random()) / _SIBLINGS * (len(samples) - span)
        return [
            unit(change_speed(samples[start : start + span].astype(np.float32), speed)[:length])
            for start in starts.astype(int)
        ]

    def _pair(self, music: Samples, rng: np.random.Generator) -> tuple[Floats, Floats]:
        if rng.random() < 0.06:  # records have voices on them too
            music = music + rng.uniform(0.4, 1.2) * self._acoustics.background(
                "talker", len(music), rng
            )
        context = CONTEXT_STEPS * _STEP
        clean = music[_MARGIN - context : _MARGIN + _HEARD_LENGTH + context]
        start = _MARGIN + rng.integers(-_STEP // 2, _STEP // 2)
        played = music[start - LEAD_IN : start + _HEARD_LENGTH]
        heard = anywhere(played, self._acoustics, rng)
        if rng.random() < 0.1:  # another record, somewhere in the background
            other = self._pieces[int(rng.integers(len(self._pieces)))].samples
            start = rng.integers(len(other) - len(heard))
            heard = heard + rng.uniform(0.1, 0.5) * rms(heard) * unit(
                other[start : start + len(heard)].astype(np.float32)
            )
        speed = 1 + rng.uniform(-_SPEED_ERROR, _SPEED_ERROR) if rng.random() < 0.3 else 1.0
        return features(clean), features(heard, speed=round(speed * 1000) / 1000)


def features(samples: Samples, *, speed: float = 1.0) -> Floats:
    return Bands(SCALE, speed=speed).push(Spectra().push(samples))
