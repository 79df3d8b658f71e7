"""Searches a stream while nothing is being followed: when, in which windows, at what pitch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

import numpy as np

from earmark.plays.buffer import FingerprintBuffer
from earmark.plays.follower import ROW_DOUBT, Follower
from earmark.search.alignment import align
from earmark.search.heard import SKIMMING, USUAL, Effort, Heard
from earmark.search.library import Library
from earmark.search.matcher import NEARLY, Matcher, Verdict, odds_of
from earmark.search.pitch import PROMISING, best_pitch, likely_pitches, plays_true, scout
from earmark.search.voting import Candidates
from earmark.units import FRAMES_PER_STEP, STEP_S

# A short window answers soon, and a long one hears through a crowd. Each is so many steps long,
# and is due every so many blocks: 2, 4, 10, 30 and 60 seconds.
_SHORT_WINDOWS = {22: 1, 44: 2, 108: 4}
_WINDOWS = _SHORT_WINDOWS | {323: 16, 646: 32}
_IDLE_SLOWING, _SKIMMING_SLOWING = 2, 4  # of the short windows
_FEWEST_STEPS = 12
_PIERCING_STEPS = max(_SHORT_WINDOWS)  # fewer do not hear music that talk has drowned
_BRIEF_STEPS = min(_WINDOWS)
_LUCK_S, _CLAIM_S = 0.7, 4.0  # how long a chance likeness stays sure, and a claim stays open

_PROBE_BLOCKS = 10
_EAGER_PROBES, _EAGER_PERIOD = 3, 9  # after a play or a rest, when a new record is likeliest
_MUSIC_PERIOD, _SKIMMING_PERIOD, _TALK_PERIOD = 20, 40, 80
_TUNING_PERIOD = 8
_CLEAR_STRENGTH = 3.0  # a weaker match is too vague about its pitch
_SAME_PITCH = 0.045
_FORGETTING_BLOCKS = 54  # twenty seconds, after which a deck's last pitch is no longer assumed

_ALERT_BLOCKS = 27  # ten seconds
_WAKING_ODDS = 2.0  # no threshold is lower, so a glimpse alone never announces a play
_STEPS_TRIED = 3  # by each candidate of an alignment


@dataclass(frozen=True)
class Detection:
    """A verdict, placed in the stream."""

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

    def could_begin_within(self, from_s: float, to_s: float, library: Library) -> bool:
        """Whether the track sounds nearly as much like this between those two places."""
        first_s, last_s = self.span_s()
        first, last = (round((each_s - self.start_s) / STEP_S) for each_s in (first_s, last_s))
        found = round(self.position_s(first_s) / STEP_S)
        origins = np.append(
            found, np.arange(round(from_s / STEP_S), round(to_s / STEP_S), _STEPS_TRIED)
        )
        places = Candidates(
            np.full(len(origins), self.verdict.track),
            origins,
            np.full(len(origins), self.verdict.speed),
        )
        heard = self.window[first : last + 1]
        # Means, since so short a span holds one row more in some places than in others.
        cosines = align(library, heard, places).cosines
        return bool(cosines[1:].max() >= NEARLY * cosines[0])

    def followers(self, library: Library) -> list[Follower]:
        """One for the track, and then one for each other track that matched nearly as well."""
        verdict, at_s = self.verdict, self.span_s()[1]
        since_s = (at_s - self.start_s) * verdict.speed
        return [
            Follower(library, track, at_s=at_s, position_s=offset_s + since_s, speed=verdict.speed)
            for track, offset_s in [(verdict.track, verdict.offset_s), *verdict.rivals]
        ]


@dataclass(frozen=True)
class Context:
    """What the listener knows that bears on a search."""

    since_s: float  # what an earlier play explains is no evidence for the next
    lost: Follower | None  # the current play's, whose track is favoured
    is_music: bool | None
    is_sure: Callable[[Detection], bool]


class Detector:
    """Asks of each block whether its windows match, and now and then tries other pitches.

    Ten fruitless seconds make it idle until something looks like a match: it asks less often,
    passes over short windows of talk, and skims a large library.
    """

    def __init__(self, matcher: Matcher) -> None:
        self._matcher = matcher
        self._skims = matcher.glancing == SKIMMING
        self._block = self._probes = self._probed_at = 0
        self._tuned_at = -_TUNING_PERIOD // 2
        self._alert_until = _ALERT_BLOCKS
        self._claims_s: dict[int, float] = {}  # where each track's first sure window began

    def search(
        self, buffer: FingerprintBuffer, context: Context, *, last: bool = False
    ) -> tuple[Detection | None, FingerprintBuffer]:
        """What is sure, if anything, and the buffer at the pitch to go on with."""
        self._block += 1
        if last:
            best = self._in_windows(buffer, context, list(_WINDOWS))
        else:
            best = self._newest(buffer, context)
        sure = _if_sure(best, context)
        if sure and self._awaits_a_second(sure, context):
            return None, buffer
        return (sure, buffer) if last else self._at_any_pitch(buffer, context, best)

    def latest(self, buffer: FingerprintBuffer, follower: Follower) -> Detection | None:
        """The best in the last four seconds, at about that follower's speed but with no favour."""
        steps = sorted(_WINDOWS)[1]
        return _placed(buffer.judge(steps, tempo=follower.speed), buffer, steps)

    @property
    def _is_idle(self) -> bool:
        return self._block > self._alert_until

    def _newest(self, buffer: FingerprintBuffer, context: Context) -> Detection | None:
        """The best of the windows that are due. If that promises more, the very last moments."""
        best = self._in_windows(buffer, context, self._due())
        if _odds(best) < PROMISING or _settles(best, context):
            return best
        return _if_sure(self._best(buffer.finished(), context, [_BRIEF_STEPS]), context) or best

    def _at_any_pitch(
        self, buffer: FingerprintBuffer, context: Context, best: Detection | None
    ) -> tuple[Detection | None, FingerprintBuffer]:
        """Go on from the `best` at the buffer's own pitch, and return what `search` does."""
        sure = _if_sure(best, context)
        for pitch in self._other_pitches(buffer, context, best, is_sure=sure is not None):
            retuned = buffer.retuned(pitch)
            for stream in (retuned, retuned.finished()):
                again = self._best(stream, context, list(_SHORT_WINDOWS))
                if again and (context.is_sure(again) or _places_better(again, sure)):
                    is_claim = not sure and self._awaits_a_second(again, context)
                    return None if is_claim else again, retuned
                if _odds(again) >= _WAKING_ODDS:  # a little more may settle it
                    self._probes = min(self._probes, _EAGER_PROBES - 1)
        if not sure and buffer.pitch and self._block == _FORGETTING_BLOCKS:
            buffer = buffer.retuned(0.0)
        return sure, buffer

    def _awaits_a_second(self, sure: Detection, context: Context) -> bool:
        """What may be luck is only a claim, until a later window names the same track."""
        if not _may_be_luck(sure, context):
            return False
        self._alert_until = self._block + _ALERT_BLOCKS
        track = sure.verdict.track
        if sure.start_s > self._claims_s.get(track, -inf) + _CLAIM_S:
            self._claims_s[track] = sure.start_s
        return sure.start_s < self._claims_s[track] + _LUCK_S

    def _due(self) -> list[int]:
        slowing = (_SKIMMING_SLOWING if self._skims else _IDLE_SLOWING) if self._is_idle else 1
        periods = _WINDOWS | {steps: slowing * period for steps, period in _SHORT_WINDOWS.items()}
        return [steps for steps, period in periods.items() if self._block % period == 0]

    def _in_windows(
        self, buffer: FingerprintBuffer, context: Context, windows: list[int]
    ) -> Detection | None:
        if not self._is_idle:
            return self._best(buffer, context, windows)
        hopeful = [steps for steps in windows if not self._is_hopeless(buffer, steps)]
        glimpse = self._best(buffer, context, hopeful, self._matcher.glancing)
        if _odds(glimpse) < _WAKING_ODDS:
            return glimpse
        self._alert_until = self._block + _ALERT_BLOCKS
        return self._best(buffer, context, [*_SHORT_WINDOWS, *windows])

    def _is_hopeless(self, buffer: FingerprintBuffer, steps: int) -> bool:
        return steps < _PIERCING_STEPS and self._matcher.is_drowned(buffer.heard[-steps:])

    def _best(
        self,
        buffer: FingerprintBuffer,
        context: Context,
        windows: list[int],
        effort: Effort = USUAL,
    ) -> Detection | None:
        fresh = int((buffer.end_s - context.since_s) / STEP_S) - 1
        longest = min(len(buffer.heard), fresh, self._matcher.longest_steps)
        lost, found = context.lost, []
        favoured, tempo = (lost.track, round(lost.speed, 2)) if lost else (None, None)
        for steps in sorted({min(steps, longest) for steps in windows}):
            if steps >= _FEWEST_STEPS:
                verdict = buffer.judge(steps, tempo=tempo, favoured=favoured, effort=effort)
                found.append(_placed(verdict, buffer, steps))
        return max(found, key=lambda each: (_settles(each, context), _odds(each)), default=None)

    def _other_pitches(
        self, buffer: FingerprintBuffer, context: Context, best: Detection | None, *, is_sure: bool
    ) -> Iterator[float]:
        """Where the buffer might hear more: near its own pitch, and then far from it."""
        is_promising = _odds(best) >= PROMISING and self._block >= self._tuned_at + _TUNING_PERIOD
        is_probing = not is_sure and self._block >= self._probed_at + self._probe_period(context)
        matcher = self._matcher
        pitches: list[float | None] = []
        if best and (is_sure or is_promising):
            self._tuned_at = self._block
            power = buffer.power(_PROBE_BLOCKS, since_s=best.start_s)
            near = matcher.search(power, buffer.pitch)
            least = _CLEAR_STRENGTH if is_sure else PROMISING
            is_same = near and near.track == best.verdict.track
            if near and is_same and near.strength >= least and not plays_true(power, near):
                pitches.append(best_pitch(matcher, power, near))
        if is_probing:
            self._probes, self._probed_at = self._probes + 1, self._block
            power = buffer.power(_PROBE_BLOCKS)
            is_drowned = matcher.is_drowned(buffer.heard[-len(power) // FRAMES_PER_STEP :])
            likely = (0.0, *likely_pitches(power, is_drowned=is_drowned))
            pitches.append(
                scout(matcher, power, [p for p in likely if abs(p - buffer.pitch) > 0.1])
            )
        for pitch in pitches:
            if pitch is not None and abs(pitch - buffer.pitch) > _SAME_PITCH:
                yield pitch

    def _probe_period(self, context: Context) -> int:
        if self._probes < _EAGER_PROBES:
            return _EAGER_PERIOD
        if context.is_music is False:
            return _TALK_PERIOD
        return _SKIMMING_PERIOD if self._is_idle and self._skims else _MUSIC_PERIOD


def _if_sure(detection: Detection | None, context: Context) -> Detection | None:
    return detection if detection and context.is_sure(detection) else None


def _settles(detection: Detection | None, context: Context) -> bool:
    sure = _if_sure(detection, context)
    return sure is not None and not _may_be_luck(sure, context)


def _may_be_luck(sure: Detection, context: Context) -> bool:
    """Hours of unknown music hold a bar or two that some track has as well.

    That fills only the shortest window, and only for a moment.
    """
    is_new = context.lost is None or context.lost.track != sure.verdict.track
    return bool(context.is_music) and is_new and len(sure.window) <= _BRIEF_STEPS


def _places_better(again: Detection, sure: Detection | None) -> bool:
    """A track that is already sure is not doubted for the pitch that fits it better."""
    if sure is None or again.verdict.track != sure.verdict.track:
        return False
    return again.verdict.cosine > sure.verdict.cosine


def _placed(verdict: Verdict | None, buffer: FingerprintBuffer, steps: int) -> Detection | None:
    return Detection(verdict, buffer.start_s(steps), buffer.heard[-steps:]) if verdict else None


def _odds(detection: Detection | None) -> float:
    return odds_of(detection.verdict) if detection else -inf
