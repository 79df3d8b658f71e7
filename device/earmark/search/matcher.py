"""Votes, checks and judges: the best explanation that a library has for some heard steps."""

import math
from dataclasses import dataclass

import numpy as np

from earmark.fingerprint.pipeline import Fingerprints, fingerprint_clip
from earmark.search.alignment import Alignments, align, fit_tempo, moves_with
from earmark.search.calibration import SHORT_STEPS, Calibration
from earmark.search.evidence import Evidence, gather_evidence
from earmark.search.heard import SKIMMING, USUAL, Effort, Heard, Neighbours, look_up, weigh
from earmark.search.library import Library
from earmark.search.voting import vote
from earmark.units import STEP_S, Floats, pitch_to_speed

NEARLY = 0.7  # of the best score, which is enough for a favoured track or place
_RIVALLING, _MOST_RIVALS = 0.5, 6
_TIED = 0.995  # a loop that repeats exactly is placed at its first time round
_HIGHEST_CONFIDENCE = 0.9999  # calibration sees too few clips to vouch for more
_LARGE_ROWS = 250_000  # about 500 tracks, where the index becomes most of the work
_DROWNED = 0.82  # of the least clarity. Most talk is below it, and one sure match in a hundred.

# Most music plays true, and each other pitch or tempo is another try at luck. In log-odds:
_PITCH_DOUBT, _TEMPO_DOUBT = 2.0, 2.5
# Composers play one piece again at another tempo, with the same sounds. It takes a few seconds
# of a close match to tell that from key lock.
_TELLING_STEPS, _BRIEF_DOUBT = 40, 5.0
_TELLING_COSINE, _DOUBT_PER_COSINE = 0.48, 25.0
_USUAL_WITHIN = 0.015  # a fingerprint finds its track at a speed that is this far off


@dataclass(frozen=True)
class Verdict:
    track: int
    offset_s: float  # the place in the track at the first heard step
    speed: float  # seconds of the track for each second heard
    pitch: float  # semitones above the track's own
    cosine: float
    log_odds: float
    strength: float  # the same, less what luck gives a clip this long in a library this large
    doubt: float  # what an unusual pitch or tempo takes from the strength
    evidence: Evidence
    rivals: list[tuple[int, float]]  # the track and offset_s of others that scored half as much

    @property
    def confidence(self) -> float:
        return round(min(0.5 + 0.5 * math.tanh(self.log_odds / 2), _HIGHEST_CONFIDENCE), 4)


def odds_of(verdict: Verdict | None) -> float:
    """The log-odds to hold against a threshold."""
    return verdict.strength - verdict.doubt if verdict else -math.inf


class Matcher:
    def __init__(self, library: Library) -> None:
        self.library = library
        self.calibration = Calibration.of(library.model)
        self.longest_steps = self.calibration.longest_steps  # of a window that can be judged
        rows = max(1, int(library.starts[-1]))
        self.glancing = SKIMMING if rows > _LARGE_ROWS else USUAL  # for what will seldom match
        # Past the sizes seen in fitting, more rows are more chances of luck.
        excess = max(0, math.log(rows / self.calibration.most_rows))
        self._size_penalty = self.calibration.size_doubt * excess

    def weigh(self, fingerprints: Fingerprints) -> Heard:
        return weigh(fingerprints, self.calibration.cohort, self.calibration.trust_scale)

    def hear(self, power: Floats, pitch: float = 0.0) -> Heard:
        """A clip whose frames are all at hand, taken to be `pitch` semitones too high."""
        return self.weigh(fingerprint_clip(self.library.model, power, pitch=pitch))

    def is_clear(self, heard: Heard) -> bool:
        """Whether there is so little noise that the right rows are among the nearest."""
        return heard.mean_clarity() >= self.calibration.least_clarity

    def is_drowned(self, heard: Heard) -> bool:
        """Whether any music is so far below the noise that only a long window could tell it."""
        return heard.mean_clarity() < _DROWNED * self.calibration.least_clarity

    def neighbours(self, heard: Heard, effort: Effort = USUAL) -> Neighbours:
        return look_up(self.library, [heard], effort)[0]

    def search(self, power: Floats, pitch: float = 0.0) -> Verdict | None:
        """Hear a clip, and judge it."""
        heard = self.hear(power, pitch)
        return self.judge(heard, self.neighbours(heard), pitch=pitch)

    def judge(
        self,
        heard: Heard,
        neighbours: Neighbours,
        *,
        pitch: float = 0.0,
        tempo: float | None = None,
        favoured: int | None = None,
        expected: bool = False,
        leaders: int | None = USUAL.leaders,
    ) -> Verdict | None:
        """The best alignment anywhere, for steps heard at `pitch`, unless none could be right.

        Tempi are tried around `tempo`, or else around a turntable's at that pitch. An alignment in
        the `favoured` track wins if it is nearly as good. No doubt falls on an `expected` deck.
        """
        usual = (tempo or pitch_to_speed(pitch), 1.0)
        cohort = self.calibration.cohort
        found = examine(
            self.library,
            heard,
            neighbours,
            cohort,
            usual=usual,
            favoured=favoured,
            leaders=leaders,
        )
        if found is None:
            return None
        alignments, chosen, evidence = found
        speed, cosine = float(alignments.tempi[chosen]), float(alignments.cosines[chosen])
        log_odds = float(self.calibration.log_odds(evidence.features)) - self._size_penalty
        return Verdict(
            track=int(alignments.tracks[chosen]),
            offset_s=float(alignments.origins[chosen]) * STEP_S,
            speed=round(speed, 4),
            pitch=pitch,
            cosine=cosine,
            log_odds=log_odds,
            strength=log_odds - float(self.calibration.luck_of(evidence.features)),
            doubt=0.0
            if expected
            else _PITCH_DOUBT * (pitch != 0) + tempo_doubt(pitch, speed, cosine, len(heard)),
            evidence=evidence,
            rivals=_rivals(alignments, chosen, _merits(heard, alignments)),
        )


def tempo_doubt(pitch: float, speed: float, cosine: float, steps: int) -> float:
    """None for the track's own tempo, or a turntable's at that pitch."""
    if min(abs(speed - 1), abs(speed - pitch_to_speed(pitch))) <= _USUAL_WITHIN:
        return 0.0
    return _TEMPO_DOUBT + _vagueness(cosine, steps)


def _vagueness(cosine: float, steps: int) -> float:
    """The doubt on an unusual tempo in a match that is too faint or too brief to tell it."""
    faintness = max(0.0, _TELLING_COSINE - cosine)
    return _DOUBT_PER_COSINE * faintness + _BRIEF_DOUBT * (steps < _TELLING_STEPS)


def examine(
    library: Library,
    heard: Heard,
    neighbours: Neighbours,
    cohort: Floats,
    *,
    usual: tuple[float, float],
    favoured: int | None = None,
    leaders: int | None,
) -> tuple[Alignments, int, Evidence] | None:
    """All of a search but the accept rule: the alignments, the chosen one, and its evidence.

    `usual` holds the tempo that is expected, and another that would be no surprise. Most
    windows match nothing, which this finds out from the `leaders`. With None it never gives up.
    """
    candidates = vote(heard, neighbours, library.starts, tempo=usual[0])
    if not len(candidates):
        return None
    alignments = align(library, heard, candidates[:leaders])
    if leaders and not moves_with(heard, alignments, int(_merits(heard, alignments).argmax())):
        return None
    if len(candidates) > len(alignments):
        alignments += align(library, heard, candidates[leaders:])
    merits = _merits(heard, alignments) - _TEMPO_DOUBT * (alignments.tempi != usual[0])
    chosen = _choose(alignments, merits, favoured)
    doubt = _vagueness(float(alignments.cosines[chosen]), len(heard))
    alignments = fit_tempo(heard, alignments, chosen, usual, doubt=doubt)
    if leaders and not moves_with(heard, alignments, chosen):
        return None
    evidence = gather_evidence(heard, neighbours, alignments, chosen, library.starts, cohort)
    return (alignments, chosen, evidence) if evidence else None


def _merits(heard: Heard, alignments: Alignments) -> Floats:
    """Over a long time a crowd's steady part adds up, for whichever track resembles it."""
    return alignments.moving_scores if len(heard) > SHORT_STEPS else alignments.scores


def _choose(alignments: Alignments, merits: Floats, favoured: int | None) -> int:
    tracks, best = alignments.tracks, int(merits.argmax())
    if merits[best] <= 0:
        return best
    if ((tracks == favoured) & (merits >= NEARLY * merits[best])).any():
        best = int(np.where(tracks == favoured, merits, -np.inf).argmax())
    tied = (tracks == tracks[best]) & (merits >= _TIED * merits[best])
    return int(np.where(tied, alignments.origins, np.inf).argmin())


def _rivals(alignments: Alignments, chosen: int, merits: Floats) -> list[tuple[int, float]]:
    is_rival = (merits > _RIVALLING * merits.max()) & (
        alignments.tracks != alignments.tracks[chosen]
    )
    best = [index for index in np.argsort(-merits) if is_rival[index]][:_MOST_RIVALS]
    return [(int(alignments.tracks[i]), float(alignments.origins[i]) * STEP_S) for i in best]
