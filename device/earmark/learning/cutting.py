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

from earmark.describe.music import music_scores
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

_QUIET_DB = 6.0  # below the side's music, which applause or speech is not
_FLOOR_DB = 2.0  # above the quietest so far
_ENDING_ODDS = 22.5  # which a plain run-out gathers in five passages, and a restless room in more
_STEADY_PASSAGES = 5
_RUN_OUT_S = 20.0
_LONGEST_INTRO_S = 30.0  # that does not pass for music

_FLOOR_SHARE = 0.03
_SMOOTHED_CELLS, _SETTLED_CELLS = 3, 5
_BAND_BINS = 16
_NOTE_BINS = 6
_NOISE_PEAK_DB = 4.0  # how far the strongest bins of plain noise stand out
_LEVEL_WEIGHT = 0.35
# In salience, which is 0 for the floor and about 20 for music:
_STEADY, _FAINTEST_MUSIC, _GAP_WALL = 1.3, 4.0, 2.0
_PLAIN_CELLS = 6  # longer than the thump of a needle
_SHORTEST_TRACK_S = 15.0

# A lull's log-odds of being a gap, by logistic regression on sides made of the training music:
# from its salience as a share of the side's, its drop in dB, and how the sound changes across it.
_GAP_BIAS, _GAP_WEIGHTS = -2.5, np.array([-10.7, 0.12, 1.8])
_DEEPEST_DB = 25.0
_COMPARED_CELLS = 100  # 37 s on either side
_HOPELESS = -4.0  # such a lull is no gap, even if a title needs one
_LENGTH_DOUBT, _MOST_LENGTH_DOUBT = 1.5, 3.0  # for the squared log of a length over the usual one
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
        self._ending = 0.0  # the evidence of a run-out, since it was last loud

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
        scores, levels = np.array(self.scores), np.array(self._levels)
        if self.music_from_s is None:
            if len(recent := np.flatnonzero(scores[-3:][::-1] > 0)) > 1:
                self.music_from_s = (len(scores) - 1 - int(recent[-1])) * PASSAGE_S
            return
        drops_db = np.median(levels[scores > 0]) - levels
        is_floor = levels[-1] < levels[: max(1, len(levels) - _STEADY_PASSAGES)].min() + _FLOOR_DB
        self._ending += -max(scores[-1], -4) + (1 if is_floor else -1)
        self._ending = max(self._ending, 0) if drops_db[-1] > _QUIET_DB else 0
        if self._ending >= _ENDING_ODDS:
            self.has_ended = True
        elif is_floor and drops_db[-_STEADY_PASSAGES:].min() > 2 * _QUIET_DB:
            # A ringing room can make crackle pass for music.
            cells = self.cells[-round(_STEADY_PASSAGES * PASSAGE_S / _CELL_S) :]
            self.has_ended |= bool(np.median(_salience(cells, _median(cells))) < _STEADY)


class Cuts(NamedTuple):
    spans: list[tuple[float, float]]  # each track's music, in seconds
    names: list[str | None]  # one for each span
    disagreement: str | None = None  # between the titles and what was heard


class _Gap(NamedTuple):
    start_s: float
    end_s: float
    log_odds: float


def cut_side(meter: SideMeter, titles: Sequence[Title] = ()) -> Cuts:
    is_music = np.array(meter.scores) > 0
    if is_music.sum() < 2:
        return Cuts([], [])
    levels = _levels_db(meter.cells)
    salience = _above_the_groove(meter.cells, is_music)
    start_s, end_s = _extent(salience, levels, is_music)
    gaps = _gaps(meter.cells, salience, levels, start_s, end_s)
    sure = [gap for gap in gaps if gap.log_odds > 0]

    chosen, disagreement = sure, None
    if fitting := _titles_that_fill(titles, end_s - start_s):
        chosen = _by_lengths(gaps, [title.length_s or 0 for title in fitting], start_s, end_s)
        if len(fitting) < len(titles):
            disagreement = f"The side holds only the first {len(fitting)} of {len(titles)} titles."
    elif titles:
        if len(gaps) >= len(titles) - 1:
            chosen = _by_count(gaps, len(titles), start_s, end_s)
        if len(chosen) != len(titles) - 1 or len(sure) > len(chosen):
            disagreement = f"The list has {len(titles)} titles, but {len(sure) + 1} were heard."
        elif all(title.length_s for title in titles):
            listed = clock_time(sum(title.length_s or 0 for title in titles))
            heard = clock_time(end_s - start_s)
            disagreement = f"The lengths add up to {listed}, but {heard} was heard."

    edges = [start_s, *(edge for gap in chosen for edge in gap[:2]), end_s]
    spans = [(start, end) for start, end in np.round(edges, 2).reshape(-1, 2).tolist()]
    names = [*(title.name for title in titles), *[None] * len(spans)]
    return Cuts(spans, names[: len(spans)], disagreement)


def _above_the_groove(cells: list[np.ndarray], is_music: np.ndarray) -> Floats:
    """Each cell's salience. The floor is the groove's, and not the room's before or after it."""
    levels = np.array([cell.mean(dtype=np.float32) for cell in cells])
    loud = np.flatnonzero(_by_cell(is_music, len(cells)))
    loud = loud[levels[loud] >= np.median(levels[loud])]
    groove = np.arange(loud[0], min(loud[-1] + round(_RUN_OUT_S / _CELL_S), len(cells)))
    # What is much quieter than the gaps, and than where the sound settles, came as the arm lifted.
    after = np.pad(levels[loud[-1] :], (0, _SETTLED_CELLS), "edge")
    runs = sliding_window_view(after, _SETTLED_CELLS)
    settled = runs[(np.ptp(runs, axis=1) < _FLOOR_DB) & (runs[:, 0] < after[0] - _QUIET_DB)]
    least_db = min(levels[loud[0] : loud[-1] + 1].min(), settled[0, 0] if len(settled) else -np.inf)
    groove = groove[levels[groove] > least_db - _QUIET_DB / 2]
    quietest = groove[np.argsort(levels[groove])[: max(8, round(_FLOOR_SHARE * len(groove)))]]
    salience = _salience(cells, _median([cells[index] for index in quietest]))
    # Talk or traffic in the room gives even the floor some salience.
    return salience - min(float(np.median(salience[quietest])), _STEADY)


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


def _levels_db(cells: list[np.ndarray]) -> Floats:
    levels = [10 * np.log10((10 ** (cell.astype(np.float32) / 10)).sum()) for cell in cells]
    padded = np.pad(levels, _SMOOTHED_CELLS // 2, "edge")
    return sliding_window_view(padded, _SMOOTHED_CELLS).mean(axis=1)


def _extent(salience: Floats, levels: Floats, is_music: np.ndarray) -> tuple[float, float]:
    """From the lead-in to the run-out: the nearest lulls outside all that is plainly music."""
    is_loud = salience > min(_FAINTEST_MUSIC, float(np.quantile(salience, 0.75)) / 2)
    # A sound in the room may have notes too, but it stays near the floor.
    floor_db, usual_db = np.quantile(levels, [_FLOOR_SHARE, 0.5])
    is_loud &= levels > min(floor_db + _FLOOR_DB, usual_db - 2 * _QUIET_DB)
    in_music = _by_cell(is_music, len(salience))
    is_plain = in_music & is_loud
    is_plain &= levels > min(floor_db + _QUIET_DB, usual_db - _QUIET_DB)
    held = sliding_window_view(is_plain, _PLAIN_CELLS).all(axis=1)
    first, last = np.flatnonzero(held if held.any() else in_music)[[0, -1]]
    lulls = np.concatenate([[-1], np.flatnonzero(~is_loud), [len(salience)]])
    start, stop = lulls[lulls < first][-1] + 1, lulls[lulls > last][0]
    longest = _LONGEST_INTRO_S / _CELL_S
    start = start if first - start < longest else first
    stop = stop if stop - last < longest else last + _PLAIN_CELLS
    return float(start * _CELL_S), float(stop * _CELL_S)


def _gaps(
    cells: list[np.ndarray], salience: Floats, levels: Floats, start_s: float, end_s: float
) -> list[_Gap]:
    """The lulls that may be gaps, in order, with room for a track between any two."""
    first, stop = (round(each_s / _CELL_S) for each_s in (start_s, end_s))
    bands = np.array([np.median(cell.reshape(-1, _BAND_BINS), axis=1) for cell in cells], "f4")
    usual_salience, usual_db = np.median(salience[first:stop]), np.median(levels[first:stop])
    depths = (salience + np.roll(salience, 1)) / 2
    shortest, gaps = round(_SHORTEST_TRACK_S / _CELL_S), []
    is_free = depths < usual_salience * 0.7
    is_free[: first + shortest // 2] = is_free[stop - shortest // 2 :] = False
    while is_free.any():
        deepest = int(np.where(is_free, depths, np.inf).argmin())
        walls = np.flatnonzero(salience > depths[deepest] + _GAP_WALL)
        begin = walls[walls < deepest - 1].max(initial=-1) + 1
        end = walls[walls > deepest].min(initial=stop)
        is_free[max(0, begin - shortest) : end + shortest] = False
        if begin <= first or end >= stop:
            continue
        before, after = bands[first:begin][-_COMPARED_CELLS:], bands[end:stop][:_COMPARED_CELLS]
        change_db = np.std(before.mean(axis=0) - after.mean(axis=0))
        drop_db = min(usual_db - levels[begin:end].min(), _DEEPEST_DB)
        cues = depths[deepest] / usual_salience, drop_db, np.log(change_db + 0.3)
        # Smoothing has let the music on either side into one more cell.
        gaps.append(_Gap((begin - 1) * _CELL_S, end * _CELL_S, _GAP_BIAS + _GAP_WEIGHTS @ cues))
    return sorted(gap for gap in gaps if gap.log_odds > _HOPELESS)


def _by_count(gaps: list[_Gap], tracks: int, start_s: float, end_s: float) -> list[_Gap]:
    """The likeliest gaps for so many tracks, given that tracks are seldom far apart in length."""
    stops = [_Gap(start_s, start_s, 0), *gaps, _Gap(end_s, end_s, 0)]
    starts_s, ends_s, log_odds = np.array(stops).T
    shares = (starts_s - ends_s[:, None]).clip(min=1) * tracks / (end_s - start_s)
    gains = log_odds - np.minimum(_LENGTH_DOUBT * np.log(shares) ** 2, _MOST_LENGTH_DOUBT)
    gains[np.tril_indices(len(stops))] = -np.inf  # for a track from one stop to another
    totals = gains[0]
    paths: list[list[_Gap]] = [[] for _ in stops]
    for _ in range(tracks - 1):
        through = totals[:, None] + gains
        totals, paths = through.max(axis=0), [[*paths[i], stops[i]] for i in through.argmax(axis=0)]
    return paths[-1]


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
        gap = max(
            near, key=lambda gap: gap.log_odds - 2 * errors[gap], default=_Gap(due_s, due_s, 0)
        )
        chosen.append(gap)
        start_s = gap.end_s
    return chosen
