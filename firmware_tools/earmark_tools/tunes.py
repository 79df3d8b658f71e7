"""Generated music, so that the demo and the tests need no download.

The seed chooses the key, the tempo and the instruments, and every bar is composed afresh: no two
tunes are alike, and no passage returns, so each clip has exactly one right offset.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from earmark.units import RATE_HZ, Samples
from earmark_tools.instruments import Drum, Instrument

_SCALES = (
    (0, 2, 4, 5, 7, 9, 11),  # major
    (0, 2, 3, 5, 7, 8, 10),  # minor
    (0, 2, 3, 5, 7, 9, 10),  # Dorian
    (0, 2, 4, 5, 7, 9, 10),  # Mixolydian
)
_TICKS_PER_BEAT = 4
_TICKS_PER_BAR = 16
_GAIN = 0.11


class _Note(NamedTuple):
    player: str
    tick: int
    ticks: int
    degree: int  # of the scale, where 7 is an octave above the key note


def tune(seed: int, *, seconds: float, rate_hz: int = RATE_HZ) -> Samples:
    """Mono music within full scale. A longer tune from the same seed begins with the shorter."""
    rng = np.random.default_rng(seed)
    scale = _SCALES[rng.integers(len(_SCALES))]
    key_hz = 110 * 2 ** (rng.integers(12) / 12)
    tick_s = 60 / rng.uniform(88, 148) / _TICKS_PER_BEAT
    instruments = {name: Instrument(rng, rate_hz) for name in ("bass", "chords", "lead", "answer")}
    drums = {name: Drum(rng, rate_hz, name) for name in ("kick", "snare", "hat")}
    mix = np.zeros(round(seconds * rate_hz), np.float32)
    for bar in range(int(seconds / tick_s / _TICKS_PER_BAR) + 1):
        for note in _compose_bar(rng):
            if note.player in drums:
                sound = drums[note.player].sound
            else:
                octave, step = divmod(note.degree, len(scale))
                pitch_hz = key_hz * 2 ** (octave + scale[step] / 12)
                sound = instruments[note.player].play(pitch_hz, note.ticks * tick_s)
            start = round((bar * _TICKS_PER_BAR + note.tick) * tick_s * rate_hz)
            place = mix[start : start + len(sound)]
            place += np.float32(_GAIN * rng.uniform(0.55, 1)) * sound[: len(place)]
    return np.clip(mix, -1, 1)


def _compose_bar(rng: np.random.Generator) -> list[_Note]:
    root = int(rng.integers(7))
    triad = (root, root + 2, root + 4)
    notes = []
    for tick, ticks in _rhythm(rng, (2, 4, 4, 6)):
        notes.append(_Note("bass", tick, ticks, triad[rng.integers(3)] % 7))
    for tick, ticks in _rhythm(rng, (4, 6, 8)):
        notes += [_Note("chords", tick, ticks, 7 + (degree % 9)) for degree in triad]
    for player, middle, lengths in (("lead", 17, (1, 2, 2, 3, 4)), ("answer", 12, (2, 3, 4, 6))):
        degree = middle + int(rng.integers(-3, 4))
        for tick, ticks in _rhythm(rng, lengths):
            degree = min(max(degree + int(rng.integers(-3, 4)), middle - 5), middle + 5)
            notes.append(_Note(player, tick, ticks, degree))
    for tick in range(0, _TICKS_PER_BAR, 2):
        drum = {0: "kick", _TICKS_PER_BEAT: "snare"}.get(tick % (2 * _TICKS_PER_BEAT), "hat")
        if rng.random() < (0.55 if drum == "hat" else 0.9):
            notes.append(_Note(drum, tick, 1, 0))
    return notes


def _rhythm(rng: np.random.Generator, lengths: tuple[int, ...]) -> Iterator[tuple[int, int]]:
    """Fill a bar with notes, each a start and a length in ticks."""
    tick = 0
    while tick < _TICKS_PER_BAR:
        ticks = min(lengths[rng.integers(len(lengths))], _TICKS_PER_BAR - tick)
        yield tick, ticks
        tick += ticks
