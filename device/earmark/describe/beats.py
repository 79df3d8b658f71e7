"""The beats' phase: the chain of frames that best joins strong onsets at an even pace."""

import numpy as np
from numpy.typing import NDArray

from earmark.describe.spectrogram import SHORT_S
from earmark.units import Floats

_LEEWAY = 1.3  # how far one interval may stray from the local period
_STRAYING = 20.0  # the cost of doing so, for each squared natural-log unit
_CHANGING = 70.0  # and of differing from the interval before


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
