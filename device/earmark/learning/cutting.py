"""Finds where a side's music begins and ends, and cuts it into tracks.

A gap is not silence. It is the side's noise floor, with its hum, and whatever the room adds. So
each moment is measured against that floor, and above all for notes, which a quiet passage has and
crackle has not.
"""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from earmark.describe.music import DOUBTFUL, music_scores
from earmark.describe.passages import PASSAGE_S, Passages
from earmark.fingerprint.framer import Framer
from earmark.fingerprint.mclt import Spectra
from earmark.learning.titles import Title
from earmark.text import clock_time
from earmark.units import FRAME_HOP, RATE_HZ, Floats, Samples

_CELL = 8 * FRAME_HOP
_CELL_S = _CELL / RATE_HZ
_BINS = slice(12, 524)  # 65 Hz to 2.8 kHz
_DIGITAL_SILENCE = 1e-9

_ENDING_PASSAGES = 5  # 25 s with no music...
_ENDING_DB = 6.0  # ...and this much quieter than the side, which applause or speech is not
_RUN_OUT_S = 20.0
_LONGEST_INTRO_S = 30.0  # that does not pass for music

_FLOOR_SHARE = 0.03
_SMOOTHED_CELLS = 3
_BAND_BINS = 16
_NOTE_BINS = 6
_NOISE_PEAK_DB = 4.0  # how far the strongest bins of plain noise stand out
_LEVEL_WEIGHT = 0.35
# In salience, which is 0 for the floor: what is surely a gap, what may be one if the titles need
# it, and ordinary music.
_GAP, _DOUBTFUL_GAP, _MUSIC = 1.3, 4.0, 12.0
_PLAIN_CELLS = 6  # longer than the thump of a needle
_SHORTEST_GAP_S = 1.0
_SHORTEST_TRACK_S = 15.0
_LENGTH_TOLERANCE_S, _LENGTH_TOLERANCE = 8.0, 0.06  # sleeves round, and turntables are off speed


class SideMeter:
    """Keeps what the cuts need of a side, about 10 MB an hour, and none of its audio."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self.music_from_s: float | None = None  # known some seconds later
        self.has_ended = False
        self.scores: list[float] = []  # each passage's log-odds of being music
        self.cells: list[np.ndarray] = []  # spectra, in dB
        self._framer = Framer(length=_CELL, hop=_CELL)
        self._spectra = Spectra()
        self._spectra.push(np.zeros(3 * FRAME_HOP, np.float32))  # so each cell completes its frames
        self._passages = Passages()
        self._levels: list[float] = []

    def push(self, samples: Samples) -> None:
        self.seconds += len(samples) / RATE_HZ
        for cell in self._framer.push(samples):
            # The median frame has no pop in it.
            power = np.sort(self._spectra.push(cell)[:, _BINS], axis=0)[2:5].mean(axis=0)
            self.cells.append((10 * np.log10(power + _DIGITAL_SILENCE)).astype(np.float16))
            for passage in self._passages.push(cell):
                self.scores.append(float(np.nan_to_num(music_scores([passage])[0], nan=-4)))
                self._levels.append(10 * np.log10(np.median(passage.power) + _DIGITAL_SILENCE))
                self._judge()

    def _judge(self) -> None:
        if self.music_from_s is None:
            if len(self.scores) > 1 and min(self.scores[-2:]) > 0:
                self.music_from_s = (len(self.scores) - 2) * PASSAGE_S
            return
        scores, levels = np.array(self.scores), np.array(self._levels)
        drop_db = np.median(levels[scores > 0]) - levels[-_ENDING_PASSAGES:].max()
        if drop_db > _ENDING_DB and scores[-_ENDING_PASSAGES:].max() < DOUBTFUL:
            self.has_ended = True
        elif drop_db > 2 * _ENDING_DB:  # a ringing room can make crackle pass for music
            cells = self.cells[-round(_ENDING_PASSAGES * PASSAGE_S / _CELL_S) :]
            self.has_ended = bool(np.median(_salience(cells, _median(cells))) < _GAP)


class Cuts(NamedTuple):
    spans: list[tuple[float, float]]  # each track's music, in seconds
    names: list[str | None]  # one for each span
    disagreement: str | None = None  # between the titles and what was heard


class _Gap(NamedTuple):
    start_s: float
    end_s: float
    merit: float  # above zero if it is surely a gap


def cut_side(meter: SideMeter, titles: Sequence[Title] = ()) -> Cuts:
    is_music = np.array(meter.scores) > 0
    if is_music.sum() < 2:
        return Cuts([], [])
    salience = _above_the_groove(meter.cells, is_music)
    lulls = _lulls(salience)
    start_s, end_s = _extent(salience, is_music, lulls)
    margin_s = _SHORTEST_TRACK_S / 2
    gaps = [gap for gap in lulls if start_s + margin_s < gap.start_s < gap.end_s < end_s - margin_s]
    sure = _best([gap for gap in gaps if gap.merit > 0], len(gaps))

    chosen, disagreement = sure, None
    if fitting := _titles_that_fill(titles, end_s - start_s):
        chosen = _by_lengths(gaps, [title.length_s or 0 for title in fitting], start_s, end_s)
        if len(fitting) < len(titles):
            disagreement = f"The side holds only the first {len(fitting)} of {len(titles)} titles."
    elif titles:
        wanted = _best(gaps, len(titles) - 1)
        chosen = wanted if len(wanted) == len(titles) - 1 else sure
        if len(chosen) != len(titles) - 1 or len(sure) > len(chosen):
            disagreement = f"The list has {len(titles)} titles, but {len(sure) + 1} were heard."
        elif all(title.length_s for title in titles):
            listed = clock_time(sum(title.length_s or 0 for title in titles))
            heard = clock_time(end_s - start_s)
            disagreement = f"The lengths add up to {listed}, but {heard} was heard."

    edges = [start_s, *(edge for gap in chosen for edge in gap[:2]), end_s]
    spans = [(round(a, 2), round(b, 2)) for a, b in zip(edges[::2], edges[1::2], strict=True)]
    names = [*(title.name for title in titles), *[None] * len(spans)]
    return Cuts(spans, names[: len(spans)], disagreement)


def _above_the_groove(cells: list[np.ndarray], is_music: np.ndarray) -> Floats:
    """Each cell's salience. The floor is the groove's, and not that of the room before it."""
    levels = np.array([cell.mean(dtype=np.float32) for cell in cells])
    loud = np.flatnonzero(_by_cell(is_music, len(cells)))
    loud = loud[levels[loud] >= np.median(levels[loud])]
    groove = np.arange(loud[0], min(loud[-1] + round(_RUN_OUT_S / _CELL_S), len(cells)))
    quietest = groove[np.argsort(levels[groove])[: max(8, round(_FLOOR_SHARE * len(groove)))]]
    salience = _salience(cells, _median([cells[index] for index in quietest]))
    # Talk or traffic in the room gives even the floor some salience.
    return salience - min(float(np.median(salience[quietest])), _GAP)


def _by_cell(by_passage: np.ndarray, count: int) -> np.ndarray:
    return by_passage.take((np.arange(count) * _CELL_S / PASSAGE_S).astype(int), mode="clip")


def _median(cells: list[np.ndarray]) -> Floats:
    return np.median(np.array(cells, np.float32), axis=0)


def _salience(cells: list[np.ndarray], floor: Floats) -> Floats:
    """How far each cell stands above a floor: in its notes, and a little in its level."""
    weights = 1 / np.sqrt(np.arange(_BINS.start, _BINS.stop, _BAND_BINS) + _BAND_BINS)
    salience = np.empty(len(cells), np.float32)
    for index in range(len(cells)):
        around = cells[max(0, index - _SMOOTHED_CELLS // 2) : index + _SMOOTHED_CELLS // 2 + 1]
        excess = (np.mean(around, axis=0, dtype=np.float32) - floor).reshape(-1, _BAND_BINS)
        bands = np.sort(excess)[:, _BAND_BINS // 2]
        peaks = np.sort(excess - bands.clip(min=0)[:, None], axis=None)[-_NOTE_BINS:]
        level = bands.clip(min=0) @ weights / weights.sum()
        salience[index] = max(0, peaks.mean() - _NOISE_PEAK_DB) + _LEVEL_WEIGHT * level
    return salience


def _lull_limit(salience: Floats) -> float:
    return min(_DOUBTFUL_GAP, float(np.quantile(salience, 0.75)) / 2)


def _lulls(salience: Floats) -> list[_Gap]:
    """Each run that may be a gap, narrowed to its deepest part."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], salience < _lull_limit(salience), [0]])))
    lulls = []
    for first, stop in edges.reshape(-1, 2).tolist():
        run = salience[first:stop]
        width = min(len(run), round(_SHORTEST_GAP_S / _CELL_S) - 1)
        depth = float(sliding_window_view(run, width).mean(axis=1).min())
        deep = first + np.flatnonzero(run <= depth + _GAP)
        seconds = (len(deep) + _SMOOTHED_CELLS - 1) * _CELL_S
        last = first + int(np.flatnonzero(run <= depth + 2 * _GAP)[-1])
        # A track begins at once, where a quiet passage swells.
        attack = min(float(salience[last : last + _SMOOTHED_CELLS + 2].max()) / _MUSIC, 1)
        merit = _GAP - depth + min(np.log(seconds / 2), 0.3) + (attack - 1)
        # Smoothing has let the music on either side into one more cell.
        lulls.append(_Gap(max(0, deep[0] - 1) * _CELL_S, (last + 1) * _CELL_S, float(merit)))
    return lulls


def _extent(salience: Floats, is_music: np.ndarray, lulls: list[_Gap]) -> tuple[float, float]:
    """From the lead-in to the run-out: the nearest lulls outside all that is plainly music."""
    is_plain = _by_cell(is_music, len(salience)) & (salience > _lull_limit(salience))
    held = sliding_window_view(is_plain, _PLAIN_CELLS).all(axis=1)
    plain = np.flatnonzero(held if held.any() else is_plain)
    first_s, last_s = plain[0] * _CELL_S, (plain[-1] + _PLAIN_CELLS) * _CELL_S
    before = [gap.end_s for gap in lulls if first_s - _LONGEST_INTRO_S < gap.end_s <= first_s + 1]
    after = [gap.start_s for gap in lulls if last_s - 1 <= gap.start_s < last_s + _LONGEST_INTRO_S]
    side_s = len(salience) * _CELL_S
    start_s = max(before, default=first_s if first_s > _LONGEST_INTRO_S else 0)
    end_s = min(after, default=last_s if side_s - last_s > _LONGEST_INTRO_S else side_s)
    return float(start_s), float(min(end_s, side_s))


def _best(gaps: list[_Gap], count: int) -> list[_Gap]:
    """Up to `count` of the likeliest, in order, with room for a track between any two."""
    chosen: list[_Gap] = []
    for gap in sorted(gaps, key=lambda gap: -gap.merit):
        apart = (max(gap.start_s - each.end_s, each.start_s - gap.end_s) for each in chosen)
        if len(chosen) < count and min(apart, default=np.inf) >= _SHORTEST_TRACK_S:
            chosen.append(gap)
    return sorted(chosen)


def _titles_that_fill(titles: Sequence[Title], side_s: float) -> Sequence[Title]:
    """The titles, or the first of a whole album's, if their lengths add up to the side's."""
    if not titles or not all(title.length_s for title in titles):
        return []
    errors = np.abs(np.array(list(accumulate(title.length_s or 0 for title in titles))) - side_s)
    count = int(errors.argmin()) + 1
    tolerance_s = _LENGTH_TOLERANCE_S + _LENGTH_TOLERANCE * side_s + 3 * count
    return titles[:count] if errors[count - 1] <= tolerance_s else []


def _by_lengths(gaps: list[_Gap], lengths: list[float], start_s: float, end_s: float) -> list[_Gap]:
    """For each track in turn, the best gap near its end, or else a cut just there."""
    chosen = []
    for index, length_s in enumerate(lengths[:-1]):
        due_s = start_s + length_s * (end_s - start_s) / sum(lengths[index:])
        reach_s = min(_LENGTH_TOLERANCE_S + _LENGTH_TOLERANCE * length_s, length_s / 2)
        reach_s = min(reach_s, lengths[index + 1] / 2)
        errors = {gap: abs(due_s - np.clip(due_s, *gap[:2])) / reach_s for gap in gaps}
        near = [gap for gap, error in errors.items() if error < 1 and gap.start_s > start_s]
        gap = max(near, key=lambda gap: gap.merit - 2 * errors[gap], default=_Gap(due_s, due_s, 0))
        chosen.append(gap)
        start_s = gap.end_s
    return chosen
