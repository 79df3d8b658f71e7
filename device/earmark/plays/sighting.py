"""A verdict, placed in the stream."""

from dataclasses import dataclass

import numpy as np

from earmark.search.matcher import Verdict
from earmark.units import STEP_S

ROW_DOUBT = 1.0  # a row counts for a track only if it beats chance by this much


@dataclass(frozen=True)
class Sighting:
    verdict: Verdict
    start_s: float  # the stream time of the window's first step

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
