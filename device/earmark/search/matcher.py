"""Votes, checks and judges: the best explanation that a library has for some heard steps."""

import math
from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, fingerprint_clip
from earmark.search.alignment import Alignments, align
from earmark.search.calibration import Calibration
from earmark.search.evidence import Evidence, gather_evidence
from earmark.search.heard import NEIGHBOURS, Heard, Neighbours, weigh
from earmark.search.library import Library
from earmark.search.voting import Candidates, vote
from earmark.units import STEP_S, Floats

NEARLY = 0.7  # of the best score, which is enough for a favoured track or place
_TIED = 0.995  # a loop that repeats exactly is placed at its first time round
_HIGHEST_CONFIDENCE = 0.9999  # calibration sees too few clips to vouch for more


@dataclass(frozen=True)
class Verdict:
    track: int
    offset_s: float  # the place in the track at the first heard step
    speed: float
    cosine: float
    log_odds: float
    strength: float  # the same, less what luck gives a clip this long in a library this large
    evidence: Evidence

    @property
    def confidence(self) -> float:
        return round(min(0.5 + 0.5 * math.tanh(self.log_odds / 2), _HIGHEST_CONFIDENCE), 4)


class Matcher:
    def __init__(self, library: Library) -> None:
        self.library = library
        self.calibration = Calibration.of(library.model)
        rows = max(1, int(library.starts[-1]))
        # Past the sizes seen in fitting, twice the rows is twice the chance of luck.
        self._size_penalty = max(0, math.log(rows / self.calibration.most_rows))

    def weigh(self, fingerprints: Fingerprints) -> Heard:
        return weigh(fingerprints, self.calibration.cohort, self.calibration.trust_scale)

    def neighbours(self, heard: Heard, *, skim: bool = False) -> Neighbours:
        """To `skim`, only every other step is looked up, and lends its neighbours to the next."""
        stride = 2 if skim else 1
        rows, cosines = self.library.neighbours(heard.vectors[::stride], NEIGHBOURS)
        lenders = np.arange(len(heard)) // stride
        return Neighbours(rows[lenders], cosines[lenders])

    def search(self, power: Floats, speed: float, *, skim: bool = False) -> Verdict | None:
        """The best alignment anywhere, for a clip whose frames are all at hand."""
        heard = self._hear(power, speed)
        return self.judge(heard, self.neighbours(heard, skim=skim), speed=speed)

    def judge(
        self, heard: Heard, neighbours: Neighbours, *, speed: float, favoured: int | None = None
    ) -> Verdict | None:
        """The best alignment anywhere. One in the `favoured` track wins if it is nearly as good."""
        cohort = self.calibration.cohort
        found = examine(self.library, heard, neighbours, cohort, speed=speed, favoured=favoured)
        if found is None:
            return None
        alignments, chosen, evidence = found
        log_odds = float(self.calibration.log_odds(evidence.features)) - self._size_penalty
        return Verdict(
            track=int(alignments.tracks[chosen]),
            offset_s=float(alignments.origins[chosen]) * STEP_S,
            speed=speed,
            cosine=float(alignments.cosines[chosen]),
            log_odds=log_odds,
            strength=log_odds - float(self.calibration.luck_of(evidence.features)),
            evidence=evidence,
        )

    def cosine_at(self, power: Floats, verdict: Verdict, speed: float) -> float:
        """How near a verdict's place would be at another speed, pivoting on the clip's middle."""
        heard = self._hear(power, speed)
        origin = verdict.offset_s / STEP_S + (verdict.speed - speed) * len(heard) / 2
        candidate = Candidates(np.array([verdict.track]), np.array([round(origin)]))
        return float(align(self.library, heard, candidate, speed=speed).cosines[0])

    def _hear(self, power: Floats, speed: float) -> Heard:
        return self.weigh(fingerprint_clip(self.library.model, power, speed=speed))


def examine(
    library: Library,
    heard: Heard,
    neighbours: Neighbours,
    cohort: Floats,
    *,
    speed: float = 1.0,
    favoured: int | None = None,
) -> tuple[Alignments, int, Evidence] | None:
    """All of a search but the accept rule: the alignments, the chosen one, and its evidence."""
    candidates = vote(heard, neighbours, library.starts, speed=speed)
    if not len(candidates.tracks):
        return None
    alignments = align(library, heard, candidates, speed=speed)
    chosen = _choose(alignments, favoured)
    evidence = gather_evidence(
        heard, neighbours, alignments, chosen, library.starts, cohort, speed=speed
    )
    return (alignments, chosen, evidence) if evidence else None


def _choose(alignments: Alignments, favoured: int | None) -> int:
    scores, tracks = alignments.scores, alignments.tracks
    best = int(scores.argmax())
    if scores[best] <= 0:
        return best
    if ((tracks == favoured) & (scores >= NEARLY * scores[best])).any():
        best = int(np.where(tracks == favoured, scores, -np.inf).argmax())
    tied = (tracks == tracks[best]) & (scores >= _TIED * scores[best])
    return int(np.where(tied, alignments.origins, np.inf).argmin())
