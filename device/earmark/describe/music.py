"""Decides whether there is music to describe, and where."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from earmark.describe.networks import music_log_odds
from earmark.describe.passages import Passage
from earmark.describe.spectrogram import SHORT_S, SHORTS_PER_LONG
from earmark.units import Floats

DOUBTFUL = -1.5  # a passage that scores less is probably talk or noise

_SILENT_POWER = 1e-10  # about the last bit of 16-bit audio
_SUREST = 4.0  # no one passage's log-odds count for more
_SHORT_CLIP_DOUBT = 1.5
_QUIET = 10 ** (-45 / 10)  # below the loud passages
_LONGEST_REST = round(1.6 / SHORT_S / SHORTS_PER_LONG)  # in long frames
_INTERLUDE = 4  # passages
_INTERLUDE_SCORE = -2.5


def music_scores(passages: Sequence[Passage]) -> Floats:
    """Each passage's log-odds of being music, or NaN if it is silent or too short to judge."""
    levels = np.array([passage.power.mean() for passage in passages])
    scores = np.full(len(passages), np.nan, np.float32)
    audible = np.flatnonzero(levels > _threshold(levels)).tolist()
    judged = {at: cues for at in audible if (cues := passages[at].cues) is not None}
    if judged:
        scores[list(judged)] = music_log_odds(np.stack(list(judged.values())))
    return scores.clip(-_SUREST, _SUREST)


def is_music(scores: Floats) -> bool:
    """Whether most of what was heard is music. Fewer passages must make a better case."""
    return bool(np.nansum(scores) > _SHORT_CLIP_DOUBT)


def sounding_frames(passages: Sequence[Passage], scores: Floats | None) -> NDArray[np.bool_]:
    """The short frames outside silence and, given `scores`, outside long stretches of talk."""
    levels = np.array([passage.power.mean() for passage in passages])
    power = np.concatenate([passage.power for passage in passages])
    heard = np.flatnonzero(power > _threshold(levels))
    # A rest is part of the music; only a longer silence interrupts it.
    joined = np.diff(heard) <= _LONGEST_REST * SHORTS_PER_LONG
    steps = np.zeros(len(power) + 1, np.int8)
    if len(heard):
        steps[heard[np.append(True, ~joined)]] = 1
        steps[heard[np.append(~joined, True)] + 1] = -1
    sounding = steps[:-1].cumsum() > 0
    if scores is not None and len(scores) >= _INTERLUDE:
        window = np.ones(_INTERLUDE)
        starts = np.convolve(scores < _INTERLUDE_SCORE, window, "valid") == _INTERLUDE
        talk = np.convolve(starts, window) > 0
        sounding &= ~talk.repeat([len(passage.power) for passage in passages])
    return sounding


def _threshold(levels: np.ndarray) -> float:
    return max(_QUIET * np.sort(levels)[len(levels) * 3 // 4], _SILENT_POWER)
