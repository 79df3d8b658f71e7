"""Names the track in a clip."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from earmark.events import Match
from earmark.fingerprint.mclt import Spectra
from earmark.search.calibration import Sensitivity
from earmark.search.library import Library
from earmark.search.matcher import Matcher, Verdict
from earmark.search.speeds import OTHER_SPEEDS, PROMISING, odds_of, refine
from earmark.units import FRAME_HOP, FRAMES_PER_STEP, RATE_HZ, STEP_S, Floats, Samples

WINDOW_S = 12
_FRAMES_PER_S = RATE_HZ / FRAME_HOP
_WINDOW_FRAMES = int(WINDOW_S / STEP_S) * FRAMES_PER_STEP
_SCOUT_FRAMES = int(3.2 / STEP_S) * FRAMES_PER_STEP


class Recogniser:
    def __init__(self, library: Library, *, sensitivity: Sensitivity = "normal") -> None:
        self._matcher = Matcher(library)
        self._threshold = self._matcher.calibration.clip_thresholds[sensitivity]

    def identify(self, chunks: Iterable[Samples]) -> Match | None:
        """Read a clip window by window, and stop at the first that is sure."""
        for tries, (start_s, power) in enumerate(_windows(chunks), 1):
            verdict = self.best_guess(power)
            # Each window is asked for more, so that a clip of any length has a bounded risk.
            if verdict and odds_of(verdict) >= self._threshold + 2 * math.log(tries):
                return Match(
                    self._matcher.library.track(verdict.track),
                    offset=round(verdict.offset_s - start_s * verdict.speed, 2) + 0.0,
                    speed=verdict.speed,
                    confidence=verdict.confidence,
                )
        return None

    def best_guess(self, power: Floats) -> Verdict | None:
        """The likeliest verdict on one window at any speed, however unlikely."""
        verdict = self._matcher.search(power, 1.0)
        if odds_of(verdict) < self._threshold:
            verdict = max(verdict, self._scout(power), key=odds_of)
        if verdict and verdict.strength >= PROMISING:
            return refine(self._matcher, power, verdict)
        return verdict

    def _scout(self, power: Floats) -> Verdict | None:
        """Try the other speeds on the middle of the window, and the best of them on all of it."""
        start = max(0, len(power) - _SCOUT_FRAMES) // 2
        middle = power[start : start + _SCOUT_FRAMES]
        best = max((self._matcher.search(middle, speed) for speed in OTHER_SPEEDS), key=odds_of)
        if best is None or len(middle) == len(power):
            return best
        return self._matcher.search(power, best.speed) if best.strength >= 2 * PROMISING else None


def _windows(chunks: Iterable[Samples]) -> Iterator[tuple[float, Floats]]:
    """Frames of power with their start time. Windows overlap by a quarter, and the last by more."""
    spectra = Spectra()
    power = spectra.push(np.empty(0, np.float32))
    start, end = 0, _WINDOW_FRAMES  # the frame that `power` begins at; where the next window ends
    hop = _WINDOW_FRAMES * 3 // 4
    for chunk in chunks:
        for piece in np.split(chunk, range(RATE_HZ * 4, len(chunk), RATE_HZ * 4)):
            power = np.concatenate([power, spectra.push(piece)])
            if start + len(power) >= end:
                power, start = power[end - _WINDOW_FRAMES - start :], end - _WINDOW_FRAMES
                yield start / _FRAMES_PER_S, power[:_WINDOW_FRAMES]
                end += hop
    if end == _WINDOW_FRAMES or start + len(power) > end - hop:
        skipped = max(0, len(power) - _WINDOW_FRAMES)
        yield (start + skipped) / _FRAMES_PER_S, power[skipped:]
