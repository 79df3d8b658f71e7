"""Seeded attempts to recognise held-back audio, with and without it in libraries of many sizes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from earmark.events import Track
from earmark.fingerprint.embedder import Fingerprints
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows, fingerprint_clip
from earmark.fingerprint.spectra import Spectra
from earmark.search.alignment import align
from earmark.search.evidence import gather_evidence
from earmark.search.heard import NEIGHBOURS, Heard, Neighbours
from earmark.search.library import MemoryLibrary, nearest
from earmark.search.matcher import choose
from earmark.search.recogniser import WINDOW_S
from earmark.search.voting import vote
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, rms

_SEMITONES = (0, -2, 2, -1, 1, 3)  # each makes the recordings new music, still in tune
_SHORTEST_S = 1.3
_SAME_AUDIO = 0.75  # mean cosine between clean fingerprints


@dataclass(frozen=True)
class Clip:
    track: int
    clean: Samples
    fingerprints: Fingerprints
    skipped_steps: int = 0


@dataclass(frozen=True)
class Trial:
    features: Floats
    is_known: bool  # the library held the clip's track
    is_right: bool


class Trials:
    """Holds every recording in several keys. Track `key * len(recordings) + n` is recording n."""

    def __init__(self, model: Model, recordings: Sequence[Samples], acoustics: Acoustics) -> None:
        self._model = model
        self._recordings = recordings
        self._acoustics = acoustics
        nameless = Track("", "", None, None, 0, "")
        self._tracks = [
            (
                nameless,
                audio_to_rows(model, [change_speed(audio.astype(np.float32), 2 ** (key / 12))]),
            )
            for key in _SEMITONES
            for audio in recordings
        ]
        self.everything = MemoryLibrary(model, self._tracks)
        self._keys = [
            self._library(range(first, first + len(recordings)))
            for first in range(0, len(self._tracks), len(recordings))
        ]
        weights = np.tile(np.sqrt([len(audio) for audio in recordings]), len(_SEMITONES))
        self._chances = weights / weights.sum()

    def clip(self, rng: np.random.Generator) -> Clip:
        track = int(rng.choice(len(self._tracks), p=self._chances))
        key, index = divmod(track, len(self._recordings))
        audio, speed = self._recordings[index], 2 ** (_SEMITONES[key] / 12)
        length = int(np.exp(rng.uniform(np.log(_SHORTEST_S), np.log(WINDOW_S))) * RATE_HZ * speed)
        start, lead = int(rng.integers(max(1, len(audio) - length))), int(LEAD_IN * speed) + 2
        passage = audio[max(0, start - lead) : start + length].astype(np.float32)
        music = change_speed(np.pad(passage, (max(0, lead - start), 0)), speed)
        easier_db = rng.choice([0, 0, 6, 15]) if rms(music) > 1e-6 else 0
        heard = anywhere(music, self._acoustics, rng, easier_db=easier_db)
        return Clip(track, music[LEAD_IN:], self._fingerprint(heard))

    def true_rows(self, clip: Clip) -> Floats:
        """The clean fingerprint for each of a clip's steps."""
        return self._fingerprint(clip.clean).vectors[clip.skipped_steps :]

    def run(self, clip: Clip, heard: Heard, rng: np.random.Generator) -> Iterator[Trial]:
        key, index = divmod(clip.track, len(self._recordings))
        yield from self._in_and_out(clip, heard, self._keys[key], index)
        # Recordings that lie side by side are the most alike, which makes small libraries hard.
        size = min(int(rng.choice([2, 2, 4, 12])), len(self._recordings))
        first = int(np.clip(index - rng.integers(size), 0, len(self._recordings) - size))
        base = clip.track - index + first
        yield from self._in_and_out(
            clip, heard, self._library(range(base, base + size)), index - first
        )
        if rng.random() < 0.1:
            yield from self._in_and_out(clip, heard, self.everything, clip.track)

    def _in_and_out(
        self, clip: Clip, heard: Heard, library: MemoryLibrary, track: int
    ) -> Iterator[Trial]:
        cosines = heard.vectors @ library.all_rows.T
        for is_known in (True, False):
            if not is_known:
                cosines[:, library.starts[track] : library.starts[track + 1]] = -2
            neighbours = Neighbours(*nearest(cosines, NEIGHBOURS))
            candidates = vote(heard, neighbours, library.starts, speed=1)
            if not len(candidates.tracks):
                continue
            alignments = align(library, heard, candidates, speed=1)
            best, rows = choose(alignments), int(library.starts[-1])
            evidence = gather_evidence(heard, alignments, best, speed=1, library_rows=rows)
            if evidence is None:
                continue
            is_right = alignments.tracks[best] == track
            if not is_right and evidence.log_ratios.mean() > 3:
                # Soundtracks reuse whole passages. Finding one of those is neither right nor wrong.
                clean = self.true_rows(clip)
                steps = np.rint(alignments.row_steps[best] - alignments.origins[best]).astype(int)
                inside = (steps >= 0) & (steps < len(clean)) & alignments.rows[best].any(axis=1)
                if (
                    clean[steps[inside]] * alignments.rows[best][inside]
                ).sum() > _SAME_AUDIO * inside.sum():
                    continue
            yield Trial(evidence.features, is_known, bool(is_right))

    def _library(self, tracks: range) -> MemoryLibrary:
        return MemoryLibrary(self._model, [self._tracks[track] for track in tracks])

    def _fingerprint(self, samples: Samples) -> Fingerprints:
        return fingerprint_clip(self._model, Spectra().push(samples))
