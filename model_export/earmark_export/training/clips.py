"""Held-back recordings in several keys, and seeded clips of them as a microphone hears them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import Fingerprints, audio_to_rows, fingerprint_clip
from earmark.search.recogniser import WINDOW_S
from earmark.units import RATE_HZ, ROW_S, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, db_to_gain, unit

# Each key makes the recordings new music. Two are out of tune, as some whole albums are.
_SEMITONES = (0, -2, 2, -0.7, 1.4, 3)
_LOOP_SHARERS = 4
_SHORTEST_S = 1.3
_STREAM_SHARE = 0.3
_BACKGROUND_SHARE = 0.08


@dataclass(frozen=True)
class Clip:
    model: Model
    track: int
    first_row: int  # of the track, where the clip starts
    music: Samples | None  # as it is on the record; None for a clip of background alone
    heard: Samples
    steps: slice  # those that are kept

    @cached_property
    def fingerprints(self) -> Fingerprints:
        return fingerprint_clip(self.model, Spectra().push(self.heard))[self.steps]

    @cached_property
    def clean_vectors(self) -> Floats:
        if self.music is None:
            return np.zeros_like(self.fingerprints.vectors)
        return fingerprint_clip(self.model, Spectra().push(self.music)).vectors[self.steps]


class Clips:
    """Track `key * per_key + n` is recording n in that key."""

    def __init__(
        self,
        model: Model,
        recordings: Sequence[Samples],
        acoustics: Acoustics,
        rng: np.random.Generator,
    ) -> None:
        self.model = model
        self.per_key = len(recordings)
        self._versions = [recordings] * (len(_SEMITONES) - 1) + [_sharing_loops(recordings, rng)]
        self.tracks = [
            audio_to_rows(model, [change_speed(audio.astype(np.float32), 2 ** (key / 12))])
            for key, versions in zip(_SEMITONES, self._versions, strict=True)
            for audio in versions
        ]
        self._acoustics = acoustics
        weights = np.sqrt([len(rows) for rows in self.tracks])
        self._chances = weights / weights.sum()

    def shares_a_loop(self, track: int) -> bool:
        return track >= len(self.tracks) - self.per_key

    def draw(self, rng: np.random.Generator) -> Clip:
        track = int(rng.choice(len(self.tracks), p=self._chances))
        key, index = divmod(track, self.per_key)
        audio, speed = self._versions[key][index], 2 ** (_SEMITONES[key] / 12)
        length_s = np.exp(rng.uniform(np.log(_SHORTEST_S), np.log(WINDOW_S)))
        length, lead = int(length_s * RATE_HZ * speed), int(LEAD_IN * speed) + 2
        start = int(rng.integers(max(1, len(audio) - length)))
        passage = audio[max(0, start - lead) : start + length].astype(np.float32)
        played = change_speed(np.pad(passage, (max(0, lead - start), 0)), speed)

        is_background = rng.random() < _BACKGROUND_SHARE
        if is_background:
            played = np.zeros_like(played)
        heard = anywhere(played, self._acoustics, rng, easier_db=rng.choice([0, 0, 6, 15]))
        # A stream's windows have no bare edges.
        is_window = rng.random() < _STREAM_SHARE and len(heard) > 2.5 * RATE_HZ
        margin = self.model.notes.delay_steps * is_window
        music = None if is_background else played[LEAD_IN:]
        return Clip(
            self.model,
            track,
            int(start / speed / RATE_HZ / ROW_S),
            music,
            heard,
            slice(margin, -margin or None),
        )


def _sharing_loops(recordings: Sequence[Samples], rng: np.random.Generator) -> list[Samples]:
    """Lay one loop under every few recordings, as a composer reuses a drum part."""
    versions = []
    for index, audio in enumerate(recordings):
        if index % _LOOP_SHARERS == 0:
            source = recordings[int(rng.integers(len(recordings)))]
            loop = source[len(source) // 2 :][: int(rng.uniform(1.5, 4) * RATE_HZ)]
        under = db_to_gain(rng.uniform(-10, -2)) * unit(loop.astype(np.float32))
        versions.append(
            (unit(audio.astype(np.float32)) + np.resize(under, len(audio))).astype("f2")
        )
    return versions
