"""Names the track in a clip."""

import math
from collections.abc import Iterable, Iterator
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from earmark.audio.arrays import ArrayConditioner
from earmark.events import Match
from earmark.fingerprint.mclt import Spectra
from earmark.search.calibration import SHORT_STEPS, Sensitivity
from earmark.search.heard import THOROUGH, USUAL
from earmark.search.library import Library
from earmark.search.matcher import Matcher, Verdict, odds_of
from earmark.search.pitch import PROMISING, likely_pitches, refine, scout
from earmark.search.stream import HeardStream
from earmark.units import FRAME_LENGTH, FRAMES_PER_STEP, RATE_HZ, STEP_S, Floats

_WINDOW_FRAMES = 128 * FRAMES_PER_STEP  # 12 s
_HOP_FRAMES = _WINDOW_FRAMES * 3 // 4
_LONG_PERIOD = 3  # short windows for each long one
_PIECE = 2 * RATE_HZ


class Recogniser:
    def __init__(self, library: Library, *, sensitivity: Sensitivity = "normal") -> None:
        self._matcher = Matcher(library)
        self._threshold = self._matcher.calibration.clip_thresholds[sensitivity]

    def identify(
        self, chunks: ArrayLike | Iterable[ArrayLike], *, rate_hz: int = RATE_HZ
    ) -> Match | None:
        """Read a clip window by window, and stop at the first that is sure.

        The clip is an array, or successive ones, shaped (frames,) or (frames, channels).
        """
        for tries, start_steps, verdict in self._verdicts(_frames(chunks, rate_hz)):
            # Each window is asked for more, so that a clip of any length has a bounded risk.
            if verdict and odds_of(verdict) >= self._threshold + 2 * math.log(tries):
                offset_s = verdict.offset_s - start_steps * STEP_S * verdict.speed
                return Match(
                    self._matcher.library.track(verdict.track),
                    offset=round(offset_s, 2) + 0.0,
                    speed=round(verdict.speed, 3),
                    confidence=verdict.confidence,
                    pitch=verdict.pitch,
                )
        return None

    def best_guess(self, power: Floats) -> Verdict | None:
        """The likeliest verdict on one short window at any pitch, however unlikely."""
        stream = HeardStream(self._matcher)
        stream.push(power)
        stream.finish()
        return self._at_any_pitch(power, stream, stream.steps)

    def _verdicts(self, frames: Iterable[Floats]) -> Iterator[tuple[int, int, Verdict | None]]:
        """On overlapping short windows, and now and then on a long one.

        Each comes after its number among those of its length, and the step at which it begins.
        """
        stream, long_tries = HeardStream(self._matcher), count(1)
        recent, pushed = np.empty((0, FRAME_LENGTH // 2), np.float32), 0
        for tries, (power, is_last) in enumerate(_hops(frames), 1):
            stream.push(power)
            if is_last:
                stream.finish()
            pushed += len(power)
            start = max(0, pushed - _WINDOW_FRAMES) // FRAMES_PER_STEP
            recent = np.concatenate([recent, power]) if len(recent) else power
            recent = recent[start * FRAMES_PER_STEP - pushed :]
            if stream.steps > start:
                yield tries, start, self._at_any_pitch(recent, stream, stream.steps - start)
            steps = min(stream.steps, self._matcher.longest_steps)
            if steps > SHORT_STEPS and (is_last or tries % _LONG_PERIOD == 1):
                effort = USUAL if self._matcher.is_clear(stream.heard[-steps:]) else THOROUGH
                yield next(long_tries), stream.steps - steps, stream.judge(steps, effort=effort)

    def _at_any_pitch(self, power: Floats, stream: HeardStream, steps: int) -> Verdict | None:
        """The verdict on `power`, which a stream's newest `steps` heard at the true pitch."""
        matcher, verdict = self._matcher, stream.judge(steps)
        if verdict and verdict.strength >= PROMISING:
            verdict = refine(matcher, power, verdict)
        if odds_of(verdict) >= self._threshold:
            return verdict
        pitches = likely_pitches(power, is_drowned=matcher.is_drowned(stream.heard[-steps:]))
        if (pitch := scout(matcher, power, pitches)) is not None:
            verdict = max(verdict, matcher.search(power, pitch), key=odds_of)
        return verdict


def _frames(chunks: ArrayLike | Iterable[ArrayLike], rate_hz: int) -> Iterator[Floats]:
    """Frames of power, a few at a time, so that no more is transformed than is needed."""
    conditioner, spectra = ArrayConditioner(), Spectra()
    is_whole = hasattr(chunks, "__array__") or isinstance(chunks, str | bytes)
    for chunk in chunks if isinstance(chunks, Iterable) and not is_whole else [chunks]:
        samples = conditioner.push(chunk, rate_hz=rate_hz)  # type: ignore[arg-type]
        for start in range(0, len(samples), _PIECE):
            yield spectra.push(samples[start : start + _PIECE])
    yield spectra.push(conditioner.finish())


def _hops(frames: Iterable[Floats]) -> Iterator[tuple[Floats, bool]]:
    """A window's worth of frames and then a hop's at a time, each with whether it is the last."""
    pieces, wanted = [], _WINDOW_FRAMES
    for piece in frames:
        pieces.append(piece)
        if sum(map(len, pieces)) > wanted:
            power = np.concatenate(pieces)
            yield power[:wanted], False
            pieces, wanted = [power[wanted:]], _HOP_FRAMES
    yield np.concatenate(pieces), True
