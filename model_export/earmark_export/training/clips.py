"""Recordings as a library would hold them, and seeded clips of them as a microphone hears them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import Fingerprints, fingerprint_clip
from earmark.search.calibration import LONG_STEPS, SHORT_STEPS
from earmark.units import RATE_HZ, STEP_S, Doubles, Floats, Samples, pitch_to_speed
from earmark_export.distortions import capture
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, db_to_gain, random_equaliser, unit

# What is done to each few neighbouring recordings in turn. Some whole albums are out of tune, a
# composer reuses a drum part, and a record learned by microphone carries the room's own hum.
Treatment = Literal["plain", "detuned", "loop", "hum"]
_TREATMENTS: tuple[Treatment, ...] = ("plain", "plain", "detuned", "plain", "plain", "loop")
_TREATMENTS += (*_TREATMENTS[:-1], "hum")
_GROUP = 4

_KEYS = (0, -2, 2, -4, 4, 3)  # in semitones. Each makes too few recordings into new music.
_ENOUGH_S = 8 * 3600
_EXCERPT_S = 100  # of each recording, when there are more than enough

_SHORTEST_S = 1.3
_LONG_SHARE = 0.06
_STREAM_SHARE = 0.3
_DECK_SHARE = 0.12
_BACKGROUND_SHARE = 0.06
_HELD_BACK_WEIGHT = 2


@dataclass(frozen=True)
class Version:
    """A recording in one key, after one treatment."""

    audio: Samples  # but float16, and not yet moved by `semitones`
    semitones: float
    treatment: Treatment
    hum: Samples | None  # of the room in which it was learned


@dataclass(frozen=True)
class Clip:
    track: int
    pitch: float  # at which it was heard
    fingerprints: Fingerprints
    places: Doubles | None  # each step's place in the track; None for background alone

    def __getitem__(self, steps: slice) -> "Clip":
        places = None if self.places is None else self.places[steps]
        return Clip(self.track, self.pitch, self.fingerprints[steps], places)


class Clips:
    """Track `key * per_key + n` is recording n in that key."""

    def __init__(
        self,
        model: Model,
        recordings: Sequence[Samples],
        held_back: Sequence[bool],
        acoustics: Acoustics,
        rng: np.random.Generator,
    ) -> None:
        self.model = model
        self.per_key = len(recordings)
        self._acoustics = acoustics
        excerpts = [_middle(audio, _EXCERPT_S * RATE_HZ) for audio in recordings]
        if sum(map(len, excerpts)) > _ENOUGH_S * RATE_HZ:
            recordings = excerpts
        keys = _KEYS[: math.ceil(_ENOUGH_S * RATE_HZ / sum(map(len, recordings)))]
        groups = [(key, first) for key in keys for first in range(0, self.per_key, _GROUP)]
        self.versions: list[Version] = []
        for number, (key, first) in enumerate(groups):
            treatment = _TREATMENTS[number % len(_TREATMENTS)]
            self.versions += _treat(recordings[first : first + _GROUP], key, treatment, rng)
        self._vectors = [self._reference(version, rng) for version in self.versions]
        weights = np.sqrt([len(vectors) for vectors in self._vectors])
        weights *= np.where(np.tile(held_back, len(keys)), _HELD_BACK_WEIGHT, 1)
        self._chances = weights / weights.sum()

    def vectors(self, track: int, steps: slice | NDArray[np.int64]) -> Floats:
        return self._vectors[track][steps].astype(np.float32)

    def clean_vectors(self, clip: Clip) -> Floats:
        """The track's own fingerprint for each step of a clip."""
        if clip.places is None:
            return np.zeros_like(clip.fingerprints.vectors)
        last = len(self._vectors[clip.track]) - 1
        return self.vectors(clip.track, np.rint(clip.places).astype(np.int64).clip(0, last))

    def draw(self, rng: np.random.Generator, *, may_be_long: bool) -> list[Clip]:
        """One short clip, or several windows on one long scene, which is dear to make."""
        if may_be_long and rng.random() < _LONG_SHARE:
            steps = _log_uniform(2 * SHORT_STEPS, LONG_STEPS, rng)
            whole = self._hear(steps * STEP_S, rng.choice([-9, -6, -3, 6]), rng)
            lengths = [_log_uniform(SHORT_STEPS * share, steps / 2, rng) for share in (0.5, 1)]
            return [whole, whole[: round(lengths[0])], whole[-round(lengths[1]) :]]
        length_s = _log_uniform(_SHORTEST_S, SHORT_STEPS * STEP_S, rng)
        clip = self._hear(length_s, rng.choice([0, 0, 6, 15]), rng)
        # A stream's windows have no bare edges.
        is_window = rng.random() < _STREAM_SHARE and length_s > 2.5
        margin = self.model.notes.delay_steps * is_window
        return [clip[margin : -margin or None]]

    def _hear(self, length_s: float, easier_db: float, rng: np.random.Generator) -> Clip:
        track = int(rng.choice(len(self.versions), p=self._chances))
        version, is_on_deck = self.versions[track], rng.random() < _DECK_SHARE
        pitch = rng.uniform(-1.4, 1.3) * is_on_deck
        own_speed, speed = (pitch_to_speed(version.semitones + each) for each in (0, pitch))
        length, lead = int(length_s * RATE_HZ * speed), int(LEAD_IN * speed) + 2
        start = int(rng.integers(max(1, len(version.audio) - length)))
        passage = version.audio[max(0, start - lead) : start + length].astype(np.float32)
        played = change_speed(np.pad(passage, (max(0, lead - start), 0)), speed)

        is_background = rng.random() < _BACKGROUND_SHARE
        heard = anywhere(played * (not is_background), self._acoustics, rng, easier_db=easier_db)
        if version.hum is not None:
            heard = _with_hum(heard, version.hum, rng.uniform(-20, 10), rng)
        found = round(pitch + rng.normal(0, 0.05), 2) * is_on_deck
        fingerprints = fingerprint_clip(self.model, Spectra().push(heard), pitch=found)
        first = start / own_speed / RATE_HZ / STEP_S
        places = first + np.arange(len(fingerprints)) * speed / own_speed
        return Clip(track, found, fingerprints, None if is_background else places)

    def _reference(self, version: Version, rng: np.random.Generator) -> NDArray[np.float16]:
        """Every step's fingerprint, of which a library keeps each fifth."""
        audio = change_speed(version.audio.astype(np.float32), pitch_to_speed(version.semitones))
        if version.hum is not None:
            audio = _with_hum(audio, version.hum, rng.uniform(-25, -5), rng)
        return fingerprint_clip(self.model, Spectra().push(audio)).vectors.astype(np.float16)


def _treat(
    group: Sequence[Samples], key: float, treatment: Treatment, rng: np.random.Generator
) -> list[Version]:
    hum = None
    if treatment == "detuned":
        key += rng.uniform(-0.5, 0.5)
    elif treatment == "hum":
        hiss = random_equaliser(rng.standard_normal(20 * RATE_HZ, np.float32), rng, depth_db=6)
        hum = unit(capture.hum(capture.hum(hiss, rng), rng) - rng.uniform(0, 1) * hiss)
    elif treatment == "loop":
        source = group[int(rng.integers(len(group)))]
        loop = unit(_middle(source, int(rng.uniform(1.5, 4) * RATE_HZ)).astype(np.float32))
        loop *= db_to_gain(rng.uniform(-10, -2))
        mixes = (unit(audio.astype(np.float32)) + np.resize(loop, len(audio)) for audio in group)
        group = [mix.astype("f2") for mix in mixes]
    return [Version(audio, key, treatment, hum) for audio in group]


def _with_hum(audio: Samples, hum: Samples, level_db: float, rng: np.random.Generator) -> Samples:
    """The same lines in the spectrum each time, but never the same hiss."""
    spectrum = np.fft.rfft(hum)
    fresh = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))))
    return unit(audio) + db_to_gain(level_db) * np.resize(
        unit(fresh.astype(np.float32)), len(audio)
    )


def _middle(audio: Samples, length: int) -> Samples:
    return audio[max(0, len(audio) - length) // 2 :][:length]


def _log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return float(low * (high / low) ** rng.random())
