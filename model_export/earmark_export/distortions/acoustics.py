"""An endless supply of rooms and backgrounds, stretched from a few recordings or from none."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import signal

from earmark.audio.faults import NotAudioError
from earmark.audio.files import read_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions import synthetic
from earmark_export.distortions.shaping import change_speed, random_equaliser, unit

Background = Literal["talker", "crowd", "noise"]

RESPONSE_LENGTH = int(1.3 * RATE_HZ)
_KINDS = ("rooms", "speakers", "speech", "noise")
_TAPE_LENGTH = 20 * RATE_HZ
_SYNTHETIC_SHARE = 0.2


class Acoustics:
    """Draws impulse responses and backgrounds.

    `folder` may hold recordings in `rooms/` and `speakers/` (impulse responses), `speech/` and
    `noise/`. Whatever it lacks is synthesised. Up to `variety` variants of each background are
    made when first drawn, and kept, at about 1 MB each.
    """

    def __init__(self, folder: Path | None = None, *, seed: int = 0, variety: int = 24) -> None:
        if folder and not any((folder / kind).is_dir() for kind in _KINDS):
            raise EarmarkError(f"{folder} has none of the folders {', '.join(_KINDS)}.")
        self._recordings = {kind: _read_all(folder / kind) if folder else [] for kind in _KINDS}
        self._seed = seed
        self._variety = variety
        self._variant = cache(self._make_variant)

    def response(self, rng: np.random.Generator) -> Samples:
        """A loudspeaker in a room, at most RESPONSE_LENGTH long, with its onset at the start."""
        return self._variant(self._response, rng.integers(10 * self._variety))

    def background(self, kind: Background, length: int, rng: np.random.Generator) -> Samples:
        """`length` samples with an RMS of one."""
        tape, count = {
            "talker": (self._near_voice, 1),
            "crowd": (self._far_voice, int(rng.integers(3, 13))),
            "noise": (self._noise, int(rng.integers(1, 3))),
        }[kind]
        tapes = [self._variant(tape, index) for index in rng.integers(self._variety, size=count)]
        return unit(np.sum([_excerpt(tape, length, rng) for tape in tapes], axis=0))

    def _make_variant(self, make: Callable[[np.random.Generator], Samples], index: int) -> Samples:
        return unit(make(np.random.default_rng([self._seed, index, *make.__name__.encode()])))

    def _recording(self, kind: str, rng: np.random.Generator) -> Samples | None:
        recordings = self._recordings[kind]
        if not recordings or rng.random() < _SYNTHETIC_SHARE:
            return None
        return change_speed(recordings[rng.integers(len(recordings))], 1.35 ** rng.uniform(-1, 1))

    def _room(self, rng: np.random.Generator) -> Samples:
        room = self._recording("rooms", rng)
        return synthetic.room(rng) if room is None else room

    def _response(self, rng: np.random.Generator) -> Samples:
        speaker = self._recording("speakers", rng)
        if speaker is None or rng.random() < 0.2:
            speaker = synthetic.loudspeaker(rng)
        response = random_equaliser(signal.fftconvolve(speaker, self._room(rng)), rng, depth_db=3)
        onset = int(np.argmax(np.abs(response) > 0.3 * np.abs(response).max()))
        return response[max(0, onset - 32) :][:RESPONSE_LENGTH]

    def _near_voice(self, rng: np.random.Generator) -> Samples:
        speech = self._recording("speech", rng)
        if speech is None:
            return synthetic.voice(_TAPE_LENGTH, rng)
        # A few speakers are soon learned by heart. Backwards, they say something new.
        speech = _excerpt(speech, _TAPE_LENGTH, rng)[:: rng.choice([1, 1, -1])]
        return random_equaliser(speech, rng, depth_db=4)

    def _far_voice(self, rng: np.random.Generator) -> Samples:
        return signal.oaconvolve(self._near_voice(rng), self._room(rng))[:_TAPE_LENGTH]

    def _noise(self, rng: np.random.Generator) -> Samples:
        noise = self._recording("noise", rng)
        if noise is None or rng.random() < 0.2:
            return synthetic.noise(_TAPE_LENGTH, rng)
        return random_equaliser(_excerpt(noise, _TAPE_LENGTH, rng), rng, depth_db=4)


def _excerpt(tape: Samples, length: int, rng: np.random.Generator) -> Samples:
    if len(tape) <= length:
        tape = np.resize(tape, len(tape) + length)
    start = rng.integers(len(tape) - length)
    return tape[start : start + length]


def _read_all(folder: Path) -> list[Samples]:
    recordings = []
    for path in sorted(folder.glob("[!.]*")):
        try:
            recordings.append(read_file(path))
        except NotAudioError:
            continue  # a licence or a note
        except EarmarkError as error:
            raise EarmarkError(f"{path}: {error}") from error
    return recordings
