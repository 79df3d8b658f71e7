"""Attempts to recognise a clip, with and without its track, in libraries of many sizes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from earmark.events import Track
from earmark.search.alignment import Alignments
from earmark.search.heard import USUAL, Heard, Neighbours, pooled
from earmark.search.library import MemoryLibrary, nearest
from earmark.search.matcher import examine, tempo_doubt
from earmark.units import STEPS_PER_ROW, Floats, Ints, pitch_to_speed
from earmark_export.training.clips import Clip, Clips

# What the library holds: the clip's track, only the rest of that track, or none of it.
# Another passage of the same track stands in for a sibling: one with the same players and key.
Holding = Literal["known", "sibling", "unknown"]

# The mean cosine between clean fingerprints at which two passages count as one.
_SAME_AUDIO = {"known": 0.62, "sibling": 0.5, "unknown": 0.62}
_SAME_STEPS = 20  # fewer may be only a chord
_SAME_ROWS = 16  # a long clip that shares so many with another track shares a passage
_SHELF = 40  # tracks
_NAMELESS = Track("", "", None, None, 0, "")
_LEFT_OUT = -2


@dataclass(frozen=True)
class Trial:
    features: Floats
    doubt: float  # for an unusual tempo
    recording: int
    answer: int  # the recording that it was taken for
    steps: int
    clarity: float
    is_known: bool  # the library held the clip's passage
    is_right: bool
    is_contrived: bool  # its rival was made hard on purpose


class Trials:
    def __init__(self, clips: Clips, tracks: list[Floats], cohort: Floats) -> None:
        self._clips = clips
        self._tracks = tracks
        self._cohort = cohort
        self._everything = self._library(np.arange(len(tracks)))
        self._results: list[Trial] = []
        self._versions: set[frozenset[int]] = set()  # pairs of recordings that share a passage

    def results(self) -> list[Trial]:
        """Soundtracks reuse whole passages. Naming another version is neither right nor wrong."""
        return [t for t in self._results if {t.recording, t.answer} not in self._versions]

    def run(self, clip: Clip, heard: Heard, rng: np.random.Generator) -> None:
        if rng.random() < 0.08:
            self._results += self._try(clip, heard, *self._everything, rng)
        else:
            self._results += self._try(
                clip, heard, *self._library(self._near(clip, _SHELF, rng)), rng
            )
        if rng.random() < 0.5:
            # Recordings that lie side by side are the most alike, which makes small libraries hard.
            tracks = self._near(clip, rng.choice([2, 2, 4, 12]), rng)
            copies = rng.choice([1, 2, 4], p=[0.8, 0.1, 0.1])  # an album, a single and their edits
            self._results += self._try(clip, heard, *self._library(tracks.repeat(copies)), rng)

    def _near(self, clip: Clip, size: int, rng: np.random.Generator) -> Ints:
        """A run of tracks in one key, with the clip's somewhere among them."""
        per_key = self._clips.per_key
        (key, index), size = divmod(clip.track, per_key), min(size, per_key)
        first = key * per_key + np.clip(index - rng.integers(size), 0, per_key - size)
        return np.arange(first, first + size)

    def _try(
        self,
        clip: Clip,
        heard: Heard,
        library: MemoryLibrary,
        tracks: Ints,
        rng: np.random.Generator,
    ) -> Iterator[Trial]:
        """Take more and more of the clip's track away."""
        vectors, runs = pooled(heard, USUAL)
        cosines = library.all_rows @ vectors.T
        starts, recording = library.starts, clip.track % self._clips.per_key
        own = []
        for index in np.flatnonzero(tracks % self._clips.per_key == recording):
            version = cosines[starts[index] : starts[index + 1]]
            if tracks[index] == clip.track:
                own.append(version)
            else:  # the same recording in another key is neither known nor unknown
                version[:] = _LEFT_OUT
        is_treated = self._clips.versions[clip.track].treatment in ("loop", "hum")
        for holding, rows in _stages(clip, rng):
            for version in own:
                version[rows] = _LEFT_OUT
            near, near_cosines = nearest(cosines, USUAL.neighbours)
            neighbours = Neighbours(near[runs], near_cosines[runs])
            usual = (pitch_to_speed(clip.pitch), 1.0)
            found = examine(library, heard, neighbours, self._cohort, usual=usual, leaders=None)
            if not found:
                continue
            alignments, best, evidence = found
            is_own = bool(tracks[alignments.tracks[best]] == clip.track)
            is_right = is_own and holding == "known"
            if holding == "sibling" and not is_own:
                continue
            answer = int(tracks[alignments.tracks[best]]) % self._clips.per_key
            if not is_right and self._sameness(clip, alignments, best) >= _SAME_AUDIO[holding]:
                if answer != recording and not is_treated and len(heard) > _SAME_STEPS:
                    self._versions.add(frozenset((recording, answer)))
                continue
            yield Trial(
                evidence.features,
                doubt=tempo_doubt(
                    clip.pitch, alignments.tempi[best], alignments.cosines[best], len(heard)
                ),
                recording=recording,
                answer=answer,
                steps=len(heard),
                clarity=heard.mean_clarity(),
                is_known=holding == "known",
                is_right=is_right,
                is_contrived=is_treated or holding == "sibling",
            )

    def _library(self, tracks: Ints) -> tuple[MemoryLibrary, Ints]:
        entries = [(_NAMELESS, self._tracks[track]) for track in tracks.tolist()]
        return MemoryLibrary(self._clips.model, entries), tracks

    def _sameness(self, clip: Clip, alignments: Alignments, chosen: int) -> float:
        rows, clean = alignments.rows[chosen], self._clips.clean_vectors(clip)
        steps = np.rint(alignments.places(chosen)).astype(int)
        inside = (steps >= 0) & (steps < len(clean)) & rows.any(axis=1)
        cosines = (clean[steps[inside]] * rows[inside]).sum(axis=1)
        span = min(len(cosines), max(_SAME_ROWS, len(cosines) // 3))
        return float(np.convolve(cosines, np.ones(span), "valid").max() / span)


def _stages(clip: Clip, rng: np.random.Generator) -> Iterator[tuple[Holding, slice]]:
    """What the library holds, and the rows of the clip's track that it must lose for that."""
    if clip.places is None:
        yield "unknown", slice(0)
        return
    yield "known", slice(0)
    if rng.random() < 0.5:
        first, last = (int(place) // STEPS_PER_ROW for place in clip.places[[0, -1]])
        yield "sibling", slice(max(0, first - 3), last + 7)
    yield "unknown", slice(None)
