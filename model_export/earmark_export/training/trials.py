"""Attempts to recognise a clip, with and without its track, in libraries of many sizes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from earmark.events import Track
from earmark.search.alignment import Alignments
from earmark.search.heard import NEIGHBOURS, Heard, Neighbours
from earmark.search.library import MemoryLibrary, nearest
from earmark.search.matcher import examine
from earmark.units import STEPS_PER_ROW, Floats, Ints
from earmark_export.training.clips import Clip, Clips

# What the library holds: the clip's track, only the rest of that track, or none of it.
# Another passage of the same track stands in for a sibling: one with the same players and key.
Holding = Literal["known", "sibling", "unknown"]

_SUSPECT_LOG_RATIO = 3
# The mean cosine between clean fingerprints at which two passages count as one.
_SAME_AUDIO = {"known": 0.7, "sibling": 0.5, "unknown": 0.7}
_NAMELESS = Track("", "", None, None, 0, "")
_LEFT_OUT = -2


@dataclass(frozen=True)
class Trial:
    features: Floats
    is_known: bool  # the library held the clip's passage
    is_right: bool
    is_contrived: bool  # its rival was made hard on purpose


class Trials:
    def __init__(self, clips: Clips, cohort: Floats) -> None:
        self._clips = clips
        self._cohort = cohort
        self._everything = self._library(np.arange(len(clips.tracks)))
        self._keys = list(map(self._library, self._everything[1].reshape(-1, clips.per_key)))

    def run(self, clip: Clip, heard: Heard, rng: np.random.Generator) -> Iterator[Trial]:
        per_key = self._clips.per_key
        key, index = divmod(clip.track, per_key)
        yield from self._try(clip, heard, *self._keys[key])
        # Recordings that lie side by side are the most alike, which makes small libraries hard.
        size = min(int(rng.choice([2, 2, 4, 12])), per_key)
        first = key * per_key + int(np.clip(index - rng.integers(size), 0, per_key - size))
        copies = rng.choice(
            [1, 2, 4], p=[0.8, 0.1, 0.1]
        )  # as of an album, a single and their edits
        yield from self._try(
            clip, heard, *self._library(np.arange(first, first + size).repeat(copies))
        )
        if rng.random() < 0.1:
            yield from self._try(clip, heard, *self._everything)

    def _try(
        self, clip: Clip, heard: Heard, library: MemoryLibrary, tracks: Ints
    ) -> Iterator[Trial]:
        """Take more and more of the clip's track away."""
        cosines = heard.vectors @ library.all_rows.T
        starts, per_key = library.starts, self._clips.per_key
        own = []
        for index in np.flatnonzero(tracks % per_key == clip.track % per_key):
            version = cosines[:, starts[index] : starts[index + 1]]
            if tracks[index] == clip.track:
                own.append(version)
            else:  # the same recording in another key is neither known nor unknown
                version[:] = _LEFT_OUT
        passage = slice(
            max(0, clip.first_row - 3), clip.first_row + len(heard) // STEPS_PER_ROW + 7
        )
        stages: list[tuple[Holding, slice]] = [
            ("known", slice(0)),
            ("sibling", passage),
            ("unknown", slice(None)),
        ]
        for holding, rows in stages if clip.music is not None else stages[-1:]:
            for version in own:
                version[:, rows] = _LEFT_OUT
            neighbours = Neighbours(*nearest(cosines.T, NEIGHBOURS))
            if not (found := examine(library, heard, neighbours, self._cohort)):
                continue
            alignments, best, evidence = found
            is_own = bool(tracks[alignments.tracks[best]] == clip.track)
            if holding == "sibling" and not is_own:
                continue
            is_right = is_own and holding == "known"
            # Soundtracks reuse whole passages. Finding one of those is neither right nor wrong.
            is_suspect = not is_right and evidence.log_ratios.mean() > _SUSPECT_LOG_RATIO
            if is_suspect and _sameness(clip, alignments, best) >= _SAME_AUDIO[holding]:
                continue
            is_contrived = holding == "sibling" or self._clips.shares_a_loop(clip.track)
            yield Trial(evidence.features, holding == "known", is_right, is_contrived)

    def _library(self, tracks: Ints) -> tuple[MemoryLibrary, Ints]:
        entries = [(_NAMELESS, self._clips.tracks[track]) for track in tracks.tolist()]
        return MemoryLibrary(self._clips.model, entries), tracks


def _sameness(clip: Clip, alignments: Alignments, chosen: int) -> float:
    rows, clean = alignments.rows[chosen], clip.clean_vectors
    steps = np.rint(alignments.row_steps[chosen] - alignments.origins[chosen]).astype(int)
    inside = (steps >= 0) & (steps < len(clean)) & rows.any(axis=1)
    return float((clean[steps[inside]] * rows[inside]).sum() / max(inside.sum(), 1))
