"""Finds the pitch at which a record is played. A fingerprint finds its track 0.25 semitones off."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from earmark.fingerprint.pipeline import fingerprint_clip
from earmark.search.alignment import align, vertex
from earmark.search.heard import look_up
from earmark.search.matcher import Matcher, Verdict, odds_of
from earmark.search.voting import Candidates, vote
from earmark.units import (
    FRAME_LENGTH,
    FRAMES_PER_STEP,
    RATE_HZ,
    STEP_S,
    STEPS_PER_ROW,
    Floats,
    pitch_to_speed,
)

PROMISING = -2.0  # log-odds at which a better pitch could still make a match

_TUNED_BINS = slice(37, 650)  # 200 to 3,500 Hz
_POOLED_FRAMES = 4
_PEAK_BINS = 11
_SALIENT = 2.0  # talk and noise seldom reach it
_IN_TUNE, _WELL_IN_TUNE = 0.15, 0.08

_SPACING = 0.5
_NEAREST, _FARTHEST = 0.2, 1.65  # a deck at -8% is 1.44 semitones low
_EXCERPT_STEPS = 26
_EXCERPT_FRAMES = _EXCERPT_STEPS * FRAMES_PER_STEP

_TRUE_WITHIN = 0.06
_TIMED_FRAMES = 96 * FRAMES_PER_STEP  # over which a speed 0.5% off shows in the tempo
_STRIDE = 0.14
_MOST_STRIDES = 3


class Tuning(NamedTuple):
    semitones: float  # above the nearest note of the scale in which A is 440 Hz
    salience: float  # about 1 for sound that has no tuning


def tuning(power: Floats) -> Tuning:
    """Wrap the spectrum's peaks around a circle of one semitone, and see which way they lean."""
    frames = len(power) // _POOLED_FRAMES * _POOLED_FRAMES
    if not frames:
        return Tuning(0.0, 0.0)
    pooled = power[:frames, _TUNED_BINS].reshape(frames // _POOLED_FRAMES, _POOLED_FRAMES, -1)
    level = np.log(pooled.sum(axis=1) + np.float32(1e-20))
    totals = np.cumsum(level - level.mean(axis=1, keepdims=True), axis=1)
    around = (totals[:, _PEAK_BINS:] - totals[:, :-_PEAK_BINS]) / _PEAK_BINS
    own = np.diff(totals)[:, _PEAK_BINS // 2 : -(_PEAK_BINS // 2)]
    peaks = np.square((own - around).clip(min=0)).mean(axis=0)
    leanings = (peaks - peaks.mean()) * _circle()
    lean = leanings.sum()
    salience = abs(lean) / (np.linalg.norm(leanings) + 1e-6)
    return Tuning(float(np.angle(lean) / (2 * np.pi)), float(salience))


@cache
def _circle() -> NDArray[np.complex128]:
    """Each bin's place on the circle, weighted so that the high octaves do not outvote the rest."""
    bins = np.arange(FRAME_LENGTH // 2)[_TUNED_BINS][_PEAK_BINS // 2 + 1 : -(_PEAK_BINS // 2)]
    centres_hz = (bins + 0.5) * RATE_HZ / FRAME_LENGTH
    turns = np.exp(2j * np.pi * 12 * np.log2(centres_hz / 440))
    return np.divide(turns, np.sqrt(centres_hz), dtype=np.complex128)


def likely_pitches(power: Floats, *, is_drowned: bool = False) -> list[float]:
    """The pitches worth trying once the true one has failed.

    Nearly all records are in tune. So what sounds in tune is most likely a whole semitone off.
    What is in no tuning, and drowned as `Matcher.is_drowned` has it, is not worth trying.
    """
    semitones, salience = tuning(power)
    if salience < _SALIENT and is_drowned:
        return []
    most = 2 if salience >= _SALIENT and abs(semitones) < _IN_TUNE else 4
    semitones *= abs(semitones) >= _WELL_IN_TUNE  # the same few pitches, whose bands are cached
    pitches = (semitones + _SPACING * np.arange(-most, most + 1)).round(2).tolist()
    return [pitch for pitch in pitches if _NEAREST < abs(pitch) < _FARTHEST]


def scout(matcher: Matcher, power: Floats, pitches: Sequence[float]) -> float | None:
    """The pitch, near one of `pitches`, at which the middle of `power` promises a match.

    Votes alone tell the right pitch from the wrong ones, so only that one is judged.
    """
    if not pitches:
        return None
    start = max(0, len(power) - _EXCERPT_FRAMES) // 2 // FRAMES_PER_STEP * FRAMES_PER_STEP
    middle = power[start:][:_EXCERPT_FRAMES]
    windows = [fingerprint_clip(matcher.library.model, middle, pitch=pitch) for pitch in pitches]
    found = look_up(matcher.library, windows, matcher.glancing)
    leads = [
        vote(window, neighbours, matcher.library.starts, tempo=pitch_to_speed(pitch)).leads
        for window, neighbours, pitch in zip(windows, found, pitches, strict=True)
    ]
    best = int(np.argmax([each.max(initial=0) for each in leads]))
    heard = matcher.weigh(windows[best])
    # It is never given up, since a held chord barely moves in so short a time.
    verdict = matcher.judge(heard, found[best], pitch=pitches[best], leaders=None)
    if verdict is None or verdict.strength < PROMISING:
        return None
    return best_pitch(matcher, middle, verdict)


def best_pitch(matcher: Matcher, power: Floats, verdict: Verdict) -> float:
    """Climb from a verdict's pitch to the one at which `power` lies nearest to its rows.

    Cosines, and not scores: the model trusts music more for being out of tune, as that is rare.
    """
    cosines, offset_s = {0: verdict.cosine}, verdict.offset_s
    if len(power) > 1.5 * _EXCERPT_FRAMES:
        cosines, (power, offset_s) = {}, _best_excerpt(power, verdict)
    origin = round(offset_s / STEP_S)
    place = Candidates(*(np.array([each]) for each in (verdict.track, origin, verdict.speed)))
    middle = 0
    for _ in range(_MOST_STRIDES):
        around = (middle - 1, middle, middle + 1)
        for stride in set(around) - set(cosines):
            heard = matcher.hear(power, verdict.pitch + stride * _STRIDE)
            cosines[stride] = float(align(matcher.library, heard, place).cosines[0])
        if (middle := max(around, key=cosines.__getitem__)) == around[1]:
            break
    top = around[1] + float(vertex(*np.array([cosines[stride] for stride in around])).clip(-1, 1))
    pitch = round(verdict.pitch + top * _STRIDE, 2)
    return 0.0 if abs(pitch) < _TRUE_WITHIN else pitch


def plays_true(power: Floats, verdict: Verdict) -> bool:
    """Whether a match at the true pitch also sounds in tune, or has long kept time.

    Then it needs no refining.
    """
    if verdict.pitch:
        return False
    if verdict.speed == 1 and len(power) >= _TIMED_FRAMES:
        return True
    semitones, salience = tuning(power)
    return salience >= _SALIENT / 2 and abs(semitones) < _WELL_IN_TUNE


def refine(matcher: Matcher, power: Floats, verdict: Verdict) -> Verdict:
    """The verdict on `power` at its best pitch. A track loses nothing by being placed better."""
    pitch = verdict.pitch if plays_true(power, verdict) else best_pitch(matcher, power, verdict)
    if pitch == verdict.pitch:
        return verdict
    refined = matcher.search(power, pitch)
    if refined is None or refined.cosine <= verdict.cosine:  # noise misled the climb
        return verdict
    if refined.track == verdict.track and odds_of(refined) < odds_of(verdict):
        return replace(refined, doubt=refined.strength - odds_of(verdict))
    return refined


def _best_excerpt(power: Floats, verdict: Verdict) -> tuple[Floats, float]:
    """The couple of seconds that match best, and their offset in the track.

    They tell the pitch nearly as well as the whole.
    """
    evidence = verdict.evidence
    rows = min(_EXCERPT_STEPS // STEPS_PER_ROW, len(evidence.steps))
    first = np.convolve(evidence.log_ratios, np.ones(rows), "valid").argmax()
    start = max(0, round(float(evidence.steps[first])) - STEPS_PER_ROW // 2)
    excerpt = power[start * FRAMES_PER_STEP :][:_EXCERPT_FRAMES]
    return excerpt, verdict.offset_s + start * STEP_S * verdict.speed
