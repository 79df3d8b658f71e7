"""Batches of clean and distorted features, each made from its own seed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from earmark.fingerprint.bands import Bands
from earmark.fingerprint.mclt import Spectra
from earmark.units import FRAME_HOP, FRAME_LENGTH, FRAMES_PER_STEP, Floats, Ints, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, change_tempo, rms, unit
from earmark_export.training.corpus import Piece

SCALE = "wide"
HEARD_STEPS = 20
CONTEXT_STEPS = 6  # the clean side has this much more at each end, as a library track would

_SIBLINGS = 6  # pairs cut from one piece at one pitch, which are each other's hard negatives
_RENDERED_SHARE = 0.35
_SUNG_SHARE = 0.35
_DECK_SHARE = 0.2
_TEMPO_RANGE = 0.085  # any faster, and the top band would pass the Nyquist frequency
_PITCH_ERROR = 0.011  # at most what is left between two of the pitches that a search tries
_STEP = FRAMES_PER_STEP * FRAME_HOP
_OVERLAP = FRAME_LENGTH - FRAME_HOP
_HEARD_LENGTH = HEARD_STEPS * _STEP + _OVERLAP
_MARGIN = LEAD_IN + 4 * _STEP  # with room for the fastest tempo


class Batch(NamedTuple):
    clean: Floats  # features, shaped (pairs, frames, bands, channels)
    heard: Floats
    clean_steps: Ints  # (pairs, HEARD_STEPS): the one that each heard step lies nearest to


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

    def __getitem__(self, index: int) -> Batch:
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
            if rng.random() < _SUNG_SHARE:
                passages = [self._with_singer(passage, rng) for passage in passages]
            pairs += [self._pair(passage, rng) for passage in passages]
        return Batch(*(np.stack(part) for part in zip(*pairs, strict=True)))

    def _with_singer(self, music: Samples, rng: np.random.Generator) -> Samples:
        """Few of the pieces have one, and the network must not learn to ignore every voice."""
        singer = self._acoustics.background("singer", len(music), rng)
        return music + rng.uniform(0.4, 1.5) * rms(music) * singer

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

    def _pair(self, music: Samples, rng: np.random.Generator) -> Batch:
        context = CONTEXT_STEPS * _STEP
        clean = music[_MARGIN - context : _MARGIN + _HEARD_LENGTH + context]
        tempo = 1 + rng.uniform(-_TEMPO_RANGE, _TEMPO_RANGE) if rng.random() < _DECK_SHARE else 1.0
        late_steps = rng.uniform(-0.5, 0.5)
        centre = _MARGIN + _HEARD_LENGTH / 2 + late_steps * _STEP
        # A search that follows the pitch fader moves the bands, and leaves the tempo as it is.
        speed = tempo if rng.random() < 0.4 else 1.0
        if tempo != 1:
            music = change_speed(music, speed) if speed != 1 else change_tempo(music, tempo, rng)
        start = round(centre / tempo - _HEARD_LENGTH / 2)
        heard = anywhere(music[start - LEAD_IN : start + _HEARD_LENGTH], self._acoustics, rng)
        if rng.random() < 0.1:  # another record, somewhere in the background
            other = self._pieces[int(rng.integers(len(self._pieces)))].samples
            start = int(rng.integers(len(other) - len(heard)))
            heard = heard + rng.uniform(0.1, 0.5) * rms(heard) * unit(
                other[start : start + len(heard)].astype(np.float32)
            )
        if tempo != 1 or rng.random() < 0.25:
            speed += rng.triangular(-_PITCH_ERROR, 0, _PITCH_ERROR)
        middle = (HEARD_STEPS - 1) / 2
        steps = np.rint(middle + late_steps + (np.arange(HEARD_STEPS) - middle) * tempo)
        return Batch(
            features(clean),
            features(heard, speed=round(min(speed, 1 + _TEMPO_RANGE), 3)),
            steps.clip(0, HEARD_STEPS - 1).astype(np.int64),
        )


def features(samples: Samples, *, speed: float = 1.0) -> Floats:
    return Bands(SCALE, speed=speed).push(Spectra().push(samples))
