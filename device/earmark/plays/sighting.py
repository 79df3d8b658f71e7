"""A verdict, placed in the stream."""

from dataclasses import dataclass

import numpy as np

from earmark.search.alignment import align
from earmark.search.heard import Heard
from earmark.search.library import Library
from earmark.search.matcher import NEARLY, Verdict
from earmark.search.voting import Candidates
from earmark.units import STEP_S

ROW_DOUBT = 1.0  # a row counts for a track only if it beats chance by this much
_STEPS_TRIED = 3  # by each candidate of an alignment


@dataclass(frozen=True)
class Sighting:
    verdict: Verdict
    start_s: float  # the stream time of the window's first step
    window: Heard

    def position_s(self, stream_s: float) -> float:
        """The place in the track at a stream time."""
        return self.verdict.offset_s + (stream_s - self.start_s) * self.verdict.speed

    def span_s(self) -> tuple[float, float]:
        """When the track was heard: the run of rows that speaks for it most."""
        evidence = self.verdict.evidence
        totals = np.append(0, np.cumsum(evidence.log_ratios - ROW_DOUBT))
        stop = max(1, int((totals - np.minimum.accumulate(totals)).argmax()))
        first, last = evidence.steps[[int(totals[:stop].argmin()), stop - 1]]
        return self.start_s + max(0.0, float(first)) * STEP_S, self.start_s + float(last) * STEP_S

    def could_begin_before(self, place_s: float, library: Library) -> bool:
        """Whether the track sounds nearly as much like this somewhere ahead of `place_s`."""
        first_s, last_s = self.span_s()
        first, last = (round((each_s - self.start_s) / STEP_S) for each_s in (first_s, last_s))
        found = round(self.position_s(first_s) / STEP_S)
        origins = np.append(found, np.arange(0, round(place_s / STEP_S), _STEPS_TRIED))
        places = Candidates(np.full(len(origins), self.verdict.track), origins)
        heard = self.window[first : last + 1]
        scores = align(library, heard, places, speed=self.verdict.speed).scores
        return bool(scores[1:].max() >= NEARLY * scores[0])
