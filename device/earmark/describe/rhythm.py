"""From onset features to beats, if there is a pulse at all."""

import numpy as np
from numpy.typing import NDArray

from earmark.describe.music import DOUBTFUL, is_music
from earmark.describe.networks import beat_log_odds
from earmark.describe.onsets import FLUX_BANDS
from earmark.describe.spectrogram import SHORT_S
from earmark.describe.tempo import local_periods
from earmark.units import Floats

_LEEWAY = 1.3  # how far one interval may stray from the local period
_STRAYING = 20.0  # the cost of doing so, for each squared natural-log unit
_CHANGING = 70.0  # and of differing from the interval before

Seconds = NDArray[np.float64]

_PRIOR_LOG_ODDS = -2.0  # that a frame is on a beat
_FEWEST_BEATS = 4
_FAINTEST_PULSE = 0.05
# Where no notes show that it is music, as with drums, rap or thrash, the pulse must show it.
_FEWEST_BARE_BEATS = 12
_CLEAR_PULSE = 0.3
_STEADY = 0.6


def track_beats(evidence: Floats, periods: Floats) -> NDArray[np.float64]:
    """Beat times in seconds, from each short frame's log-likelihood ratio and local period.

    A state is a beat together with the interval that led to it, so a chain can slow down bar by
    bar, as players do, more cheaply than it can lurch.
    """
    intervals = np.arange(int(periods.min() / _LEEWAY), int(periods.max() * _LEEWAY) + 2)
    shortest, longest = int(intervals[0]), int(intervals[-1])
    logs = np.log(intervals, dtype=np.float32)
    moves = -_CHANGING * np.square(logs[:, None] - logs)
    # totals[state, longest + frame]; the columns before the start let a chain begin anywhere.
    totals = np.zeros((len(intervals), longest + len(evidence) + shortest), np.float32)
    straying = _STRAYING * np.square(logs[:, None] - np.log(periods))
    totals[:, longest:-shortest] = evidence - straying
    # onward[state, column]: the best chain that ends there and is next to take that interval.
    onward = np.zeros_like(totals)
    sources = (np.arange(len(intervals)) * totals.shape[1] - intervals)[:, None] + np.arange(
        shortest
    )
    flat, moves_by_source = onward.ravel(), moves[:, :, None].repeat(shortest, axis=2)
    # No beat depends on one less than `shortest` frames before it, so that many are done at once.
    for start in range(longest, longest + len(evidence), shortest):
        block = totals[:, start : start + shortest]
        block += flat.take(sources + start)
        onward[:, start : start + shortest] = np.maximum.reduce(block[:, None] + moves_by_source)

    ending = totals[:, longest:-shortest][:, -int(periods[-1]) - 1 :]
    state, place = divmod(int(ending.argmax()), ending.shape[1])
    frames = [len(evidence) - ending.shape[1] + place]
    while (frame := frames[-1] - shortest - state) >= 0:
        frames.append(frame)
        state = int((totals[:, longest + frame] + moves[state]).argmax())
    return _between_frames(np.array(frames[::-1]), evidence) * SHORT_S


def _between_frames(frames: np.ndarray, evidence: Floats) -> NDArray[np.float64]:
    """Move each beat to the top of a parabola through its frame and the two beside it."""
    before, at, after = (evidence.take(frames + step, mode="clip") for step in (-1, 0, 1))
    nudge = (after - before) / (2 * np.maximum(2 * at - before - after, 0.1))
    return np.maximum(frames + nudge.clip(-0.5, 0.5), 0).astype(np.float64)


def find_beats(onsets: Floats, sounding: NDArray[np.bool_], scores: Floats) -> Seconds:
    """Beat times, or none. `scores` are the passages' log-odds of being music."""
    nothing = np.empty(0)
    heard = np.flatnonzero(sounding)
    if not len(heard):
        return nothing
    span = slice(max(heard[0] - 2, 0), heard[-1] + 1)
    log_odds = beat_log_odds(onsets)[span].clip(-8, 8)
    periods, clarity = local_periods(1 / (1 + np.exp(-log_odds)))
    beats = track_beats(log_odds - _PRIOR_LOG_ODDS, periods) + span.start * SHORT_S
    beats = beats[sounding.take(np.rint(beats / SHORT_S).astype(int) + 2, mode="clip")]
    if len(beats) < _FEWEST_BEATS or clarity.mean() < _FAINTEST_PULSE:
        return nothing
    if is_music(scores):
        return beats
    if len(beats) < _FEWEST_BARE_BEATS or clarity.mean() < _CLEAR_PULSE:
        return nothing
    might_be_music = np.nansum(scores - DOUBTFUL) > 0
    return beats if might_be_music or _steadiness(onsets[span], beats) > _STEADY else nothing


def beats_to_tempo(beats: Seconds) -> float:
    """Beats a minute: the mean over the intervals that are near the usual one."""
    intervals = np.diff(beats)
    usual = np.sort(intervals)[len(intervals) // 2]
    return float(60 / intervals[np.abs(intervals / usual - 1) < 0.15].mean())


def _steadiness(onsets: Floats, beats: Seconds) -> float:
    """How exactly the sound repeats after a bar or two, as drums and clicks do."""
    flux = onsets[:, :FLUX_BANDS]
    flux = flux[:-2] + flux[1:-1] + flux[2:]
    flux -= flux.mean(axis=0)
    period = 60 / beats_to_tempo(beats) / SHORT_S
    lags = [round(count * period) for count in (4, 6, 8) if count * period < len(flux) / 2]
    pairs = [(flux[lag:], flux[:-lag]) for lag in lags]
    return max(
        (np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-9) for a, b in pairs),
        default=0,
    )
