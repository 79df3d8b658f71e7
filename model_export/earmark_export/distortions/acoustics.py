"""An endless supply of rooms and backgrounds, stretched from a few recordings or from none."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Literal

import numpy as np
from scipy import ndimage, signal

from earmark.audio.faults import NotAudioError
from earmark.audio.files import read_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions import synthetic
from earmark_export.distortions.shaping import (
    change_speed,
    equalise,
    random_equaliser,
    ride_gain,
    unit,
)

Background = Literal["talker", "crowd", "babble", "singer", "noise"]

RESPONSE_LENGTH = int(1.3 * RATE_HZ)
_KINDS = ("rooms", "speakers", "microphones", "speech", "crowds", "noise")
_VARIANT_LENGTH = 20 * RATE_HZ
_SYNTHETIC_SHARE = 0.2  # even where there are recordings, so that no one room is learned
_CLOSE_BY: dict[Background, float] = {"crowd": 0.6, "talker": 0.4, "noise": 0.3}  # chances


class Acoustics:
    """Draws impulse responses and backgrounds.

    `folder` may hold impulse responses in `rooms/`, `speakers/` and `microphones/`, and recordings
    in `speech/`, `crowds/` and `noise/`. Whatever it lacks is synthesised. Up to `variety` variants
    of each background are made when first drawn, and kept, at about 1 MB each. The recordings are
    held in memory whole, at 2.6 MB a minute.
    """

    def __init__(self, folder: Path | None = None, *, seed: int = 0, variety: int = 24) -> None:
        if folder and not any((folder / kind).is_dir() for kind in _KINDS):
            raise EarmarkError(f"{folder} has none of the folders {', '.join(_KINDS)}.")
        self._recordings = {
            kind: read_recordings(folder / kind) if folder else [] for kind in _KINDS
        }
        self._recordings["speech"] = [_without_long_pauses(s) for s in self._recordings["speech"]]
        self._seed = seed
        self._variety = variety
        self._variant = cache(self._make_variant)

    def response(self, rng: np.random.Generator) -> Samples:
        """A loudspeaker in a room, at most RESPONSE_LENGTH long, with its onset at the start."""
        return self._variant(self._response, rng.integers(10 * self._variety))

    def microphone(self, rng: np.random.Generator) -> Samples:
        """A small microphone's impulse response, with its onset at the start."""
        return self._variant(self._microphone, rng.integers(self._variety))

    def background(self, kind: Background, length: int, rng: np.random.Generator) -> Samples:
        """`length` samples with an RMS of one. A crowd is 3 to 12 voices, and babble many more."""
        if kind == "babble":
            return self._babble(length, rng)
        make, count = {
            "singer": (self._singer, 1),
            "talker": (self._near_voice, 1),
            "crowd": (self._far_voice, int(rng.integers(3, 13))),
            "noise": (self._noise, int(rng.integers(1, 3))),
        }[kind]
        sounds = [self._variant(make, index) for index in rng.integers(self._variety, size=count)]
        return unit(np.sum([_excerpt(sound, length, rng) for sound in sounds], axis=0))

    def _babble(self, length: int, rng: np.random.Generator) -> Samples:
        """A full hall, with a few voices close by, and sometimes applause or clatter."""
        hall = self._variant(self._hall, rng.integers(self._variety // 4 + 1))
        sound = _excerpt(hall, length, rng).copy()
        for kind, chance in _CLOSE_BY.items():
            if rng.random() < chance:
                sound += rng.uniform(0.2, 1) * self.background(kind, length, rng)
        return unit(sound)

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
        return _from_onset(response)[:RESPONSE_LENGTH]

    def _microphone(self, rng: np.random.Generator) -> Samples:
        microphone = self._recording("microphones", rng)
        if microphone is None or rng.random() < 0.4:
            return synthetic.microphone(rng)
        return _from_onset(microphone)[: synthetic.MICROPHONE_LENGTH]

    def _near_voice(self, rng: np.random.Generator) -> Samples:
        speech = self._recording("speech", rng)
        if speech is None:
            return synthetic.voice(_VARIANT_LENGTH, rng)
        # A few speakers are soon learned by heart. Backwards, they say something new.
        speech = _excerpt(speech, _VARIANT_LENGTH, rng)[:: rng.choice([1, 1, -1])]
        return random_equaliser(speech, rng, depth_db=4)

    def _far_voice(self, rng: np.random.Generator) -> Samples:
        return signal.oaconvolve(self._near_voice(rng), self._room(rng))[:_VARIANT_LENGTH]

    def _hall(self, rng: np.random.Generator) -> Samples:
        recording = self._recording("crowds", rng)
        if recording is not None and rng.random() < 0.4:
            return random_equaliser(_excerpt(recording, _VARIANT_LENGTH, rng), rng, depth_db=3)
        voices = rng.integers(self._variety, size=rng.integers(15, 60))
        sound = np.zeros(_VARIANT_LENGTH, np.float32)
        for voice in (self._variant(self._near_voice, index) for index in voices):
            sound += rng.lognormal(0, 0.5) * np.roll(voice, rng.integers(len(voice)))
        # People raise their voices in a crowd, which makes them higher and brighter.
        sound = _excerpt(change_speed(sound, rng.uniform(1, 1.25)), _VARIANT_LENGTH, rng)
        sound = unit(equalise(sound, [200, 1000], [rng.uniform(-12, 0), 0]))
        if rng.random() < 0.25:
            sound += rng.uniform(0.3, 1.5) * synthetic.applause(_VARIANT_LENGTH, rng)
        return signal.oaconvolve(sound, self._room(rng))[:_VARIANT_LENGTH]

    def _singer(self, rng: np.random.Generator) -> Samples:
        """A voice as a record has it: sung or rapped, compressed, and with a little reverb."""
        voice = self._variant(self._near_voice, rng.integers(self._variety))
        if rng.random() < 0.8:
            voice = synthetic.singing(voice, rng)
        voice = unit(ride_gain(voice, lambda db: -0.6 * db.clip(min=-12), window_s=0.08))
        reverb = unit(signal.oaconvolve(voice, self._room(rng))[: len(voice)])
        return equalise(voice + rng.uniform(0, 0.5) * reverb, [70, 160], [-24, 0])

    def _noise(self, rng: np.random.Generator) -> Samples:
        noise = self._recording("noise", rng)
        if noise is None or rng.random() < 0.2:
            return synthetic.noise(_VARIANT_LENGTH, rng)
        return random_equaliser(_excerpt(noise, _VARIANT_LENGTH, rng), rng, depth_db=4)


def _from_onset(response: Samples) -> Samples:
    onset = int(np.argmax(np.abs(response) > 0.3 * np.abs(response).max()))
    return response[max(0, onset - 32) :]


def _excerpt(sound: Samples, length: int, rng: np.random.Generator) -> Samples:
    if len(sound) <= length:
        sound = np.resize(sound, len(sound) + length)
    start = rng.integers(len(sound) - length)
    return sound[start : start + length]


def _without_long_pauses(speech: Samples) -> Samples:
    """Corpora pad each sentence with silence, which would leave the music in the clear."""
    power = ndimage.uniform_filter1d(np.square(unit(speech)), RATE_HZ // 4)
    return speech[power >= min(0.02, power.max())]


def read_recordings(folder: Path) -> list[Samples]:
    """A recording for each file, and one for each folder: its files, end to end."""
    recordings = []
    for path in sorted(folder.glob("[!.]*")):
        try:
            if not path.is_dir():
                recordings.append(read_file(path))
            elif parts := read_recordings(path):
                recordings.append(np.concatenate(parts))
        except NotAudioError:
            continue  # a licence or a note
        except EarmarkError as error:
            raise EarmarkError(f"{path}: {error}") from error
    return recordings
