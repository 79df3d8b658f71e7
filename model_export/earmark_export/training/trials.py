"""Attempts to recognise a clip, with and without its track, in libraries of many sizes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from earmark.events import Track
from earmark.search.alignment import Alignments, align
from earmark.search.evidence import gather_evidence
from earmark.search.heard import NEIGHBOURS, Heard, Neighbours
from earmark.search.library import MemoryLibrary, nearest
from earmark.search.matcher import choose
from earmark.search.voting import vote
from earmark.units import Floats
from earmark_export.training.clips import Clip, Clips

_SUSPECT_LOG_RATIO = 4
_SAME_AUDIO = 0.7  # mean cosine between clean fingerprints
_NAMELESS = Track("", "", None, None, 0, "")
_LEFT_OUT = -2


@dataclass(frozen=True)
class Trial:
    features: Floats
    is_known: bool  # the library held the clip's track
    is_right: bool
    is_small: bool  # the library held only a few tracks
    shares_a_loop: bool


class Trials:
    def __init__(self, clips: Clips, cohort: Floats) -> None:
        self._clips = clips
        self._cohort = cohort
        self._everything = self._library(0, len(clips.tracks))
        firsts = range(0, len(clips.tracks), clips.per_key)
        self._keys = [self._library(first, clips.per_key) for first in firsts]

    def run(self, clip: Clip, heard: Heard, rng: np.random.Generator) -> Iterator[Trial]:
        key, index = divmod(clip.track, self._clips.per_key)
        yield from self._try(clip, heard, self._keys[key], index)
        # Recordings that lie side by side are the most alike, which makes small libraries hard.
        size = min(int(rng.choice([2, 2, 4, 12])), self._clips.per_key)
        place = index - int(np.clip(index - rng.integers(size), 0, self._clips.per_key - size))
        yield from self._try(clip, heard, self._library(clip.track - place, size), place)
        if rng.random() < 0.1:
            yield from self._try(clip, heard, self._everything, clip.track)

    def _try(self, clip: Clip, heard: Heard, library: MemoryLibrary, track: int) -> Iterator[Trial]:
        cosines = heard.vectors @ library.all_rows.T
        for is_known in (False,) if clip.music is None else (True, False):
            if not is_known:
                cosines[:, library.starts[track] : library.starts[track + 1]] = _LEFT_OUT
            neighbours = Neighbours(*nearest(cosines, NEIGHBOURS))
            candidates = vote(heard, neighbours, library.starts, speed=1)
            if not len(candidates.tracks):
                continue
            alignments = align(library, heard, candidates, speed=1)
            best = choose(alignments)
            evidence = gather_evidence(
                heard, neighbours, alignments, best, library.starts, self._cohort, speed=1
            )
            if evidence is None:
                continue
            is_right = bool(alignments.tracks[best] == track)
            # Soundtracks reuse whole passages. Finding one of those is neither right nor wrong.
            is_suspect = not is_right and evidence.log_ratios.mean() > _SUSPECT_LOG_RATIO
            if not (is_suspect and _is_same_audio(clip, alignments, best)):
                is_small = len(library.starts) <= self._clips.per_key
                yield Trial(
                    evidence.features,
                    is_known,
                    is_right,
                    is_small,
                    self._clips.shares_a_loop(clip.track),
                )

    def _library(self, first: int, count: int) -> MemoryLibrary:
        tracks = self._clips.tracks[first : first + count]
        return MemoryLibrary(self._clips.model, [(_NAMELESS, rows) for rows in tracks])


def _is_same_audio(clip: Clip, alignments: Alignments, chosen: int) -> bool:
    rows, clean = alignments.rows[chosen], clip.clean_vectors
    steps = np.rint(alignments.row_steps[chosen] - alignments.origins[chosen]).astype(int)
    inside = (steps >= 0) & (steps < len(clean)) & rows.any(axis=1)
    return bool((clean[steps[inside]] * rows[inside]).sum() > _SAME_AUDIO * inside.sum())
