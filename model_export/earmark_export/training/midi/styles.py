"""The styles that pieces are generated in.

A rhythm is four beats, with a mark for each step: `.` rests and `-` holds. In a chord part `x` is
the chord and a digit one of its notes; in a bass part `x` is the root, `y` any note of the chord
and `w` any of the scale; drums are letters. Lines that sound together are separated by spaces.
"""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Part:
    role: Literal["melody", "chords", "bass", "drums"]
    programs: tuple[int, ...]  # General MIDI
    rhythms: tuple[str, ...]
    chance: float = 1  # that it plays in a piece


@dataclass(frozen=True)
class Style:
    bpm: tuple[float, float]
    parts: tuple[Part, ...]
    meters: tuple[int, ...] = (4,)
    rubato: float = 0.008
    looseness_s: float = 0.007
    swing: float = 0  # the chance that a piece swings
    sevenths: float = 0.1


_PIANO, _KEYS, _GUITARS = (0, 1), (0, 2, 4, 5, 16, 18), (24, 25, 26, 27, 28)
_STRINGS, _VOICES, _WINDS = (40, 41, 44, 48, 49), (52, 53, 54), (56, 59, 65, 66, 68, 71, 73)
_BASSES, _KITS = (32, 33, 34, 35, 38), (0, 8, 16, 24, 25)

_PLAIN = ("x-x-x-x-", "x---x-x-", "x--xx-x-", "x-xxx---", "xxxxx-x-", "x-----x-", "x-------")
_RUNS = ("x---xxxxx-x-x---", "xxxxxxxxx---x---", "x--xx--xx-------", "xxxxxxx--x--", "xxxxxxxx")
_SYNCOPATED = (".xxx-x--", "x--x--x-", "..xxxx-x", "-x-x-xx-", "x-.x-x-.", "........", ".xxxxxxx")
_SUNG = ("x--x--x-x--x----", "..x-xx-x-x--x---", *_SYNCOPATED, *_PLAIN[:3])
_BROKEN = ("02120212", "01232121", "012012012012", "0123012301230123", ".123.123", "0-1-2-1-")
_STRUMS = ("x-xx-xxx", "x--x--x-", "xxxxxxxx", "x-------", "x-x-x-x-", "x--x----", "..x...x.")
_RIFFS = ("xxxxxxxx", "x--xx---", "x--x--y-", "x-x-y-y-", "x--xy--y", "x..x..x...y.x.y.")
_ROCK = (
    "k...k... ..s...s. hhhhhhhh",
    "k..kk... ..s...s. hhhhhhho",
    "k..k.k.. ..s...s. c.c.c.c.",
    "kk..kk.k ..s...s. oooooooo",
    "k.k.k.k. ..s...s. cccccccc",
)
_FUNK = (
    "k..k..k...k..... ....s..r.r..s... hhhhhhhhhhhhhhhh",
    "k......kk.k..... ....s.......s... h.h.h.h.h.h.h.o.",
    "k.k.......k..k.. ....s.......s..s hhhhhhhh",
)
_DANCE = ("kkkk .s.s .o.o.o.o", "kkkk hhohhhohhhohhhoh", "kkkk ...s..s....s..s. .h.h.h.h")
_RIDE = ("c.ccc.cc .p.p", "c.ccc.cc .p.p ...r.k..", "c.c.c.cc .p.p .s...s.k")
_LATIN = ("k..kk..k r..r..r. hhhhhhhh", "k..kk..k ..r..r.. hhhhhhhh", "...k..k. r..r..tt c.ccc.cc")


def _band(
    chords: Part, bass: tuple[str, ...], drums: tuple[str, ...], drummed: float = 1
) -> tuple[Part, ...]:
    return (
        chords,
        Part("melody", (*_VOICES, *_WINDS, 26, 29, 80), _SUNG, 0.85),
        Part("bass", _BASSES, bass),
        Part("drums", _KITS, drums, drummed),
    )


STYLES = {
    "rock": Style(
        (85, 175), _band(Part("chords", (*_GUITARS, 29, 30), _STRUMS), _RIFFS, _ROCK), swing=0.2
    ),
    "funk": Style(
        (80, 120),
        _band(Part("chords", _KEYS + _GUITARS, (*_STRUMS, "..x..x.x..x..x..")), _RIFFS, _FUNK),
        sevenths=0.4,
    ),
    "dance": Style(
        (112, 145),
        _band(
            Part("chords", (50, 62, 81, 89, 90), (*_STRUMS, ".x.x.x.x")),
            (".x.x.x.x", *_RIFFS),
            _DANCE,
        ),
        rubato=0,
        looseness_s=0,
    ),
    "offbeat": Style(
        (75, 140),
        _band(
            Part("chords", _KEYS + _GUITARS, (".x.x.x.x",)),
            ("x.y.x.y.", "x--xy-y-"),
            (*_ROCK[:2], "k.k.k.k. .s.s.s.s"),
            0.7,
        ),
        swing=0.3,
    ),
    "latin": Style(
        (100, 160),
        _band(
            Part("chords", (0, 24), ("x-.x-.x-", ".x-x-.x-", "x-x-.x-x")),
            ("x--yy--x", "x--y--y-"),
            _LATIN,
            0.7,
        ),
        sevenths=0.5,
    ),
    "swing": Style(
        (90, 210),
        (
            Part(
                "chords",
                (0, 4, 11, 26),
                ("x--x....", ".x...x..", "...x-..x", "x.x.x.x.", "..x..x--"),
            ),
            Part("melody", (0, *_WINDS), (*_SYNCOPATED, "xxxxxxxx", "xxxxxx--"), 0.9),
            Part("bass", (32,), ("xwyw", "xyyw", "x-y-")),
            Part("drums", (32, 40), _RIDE, 0.75),
        ),
        meters=(4, 4, 4, 3),
        rubato=0.015,
        looseness_s=0.014,
        swing=1,
        sevenths=0.6,
    ),
    "ballad": Style(
        (62, 115),
        (
            Part("chords", _PIANO + _GUITARS, _BROKEN + _STRUMS),
            Part("melody", _VOICES + _WINDS, _SUNG),
            Part("bass", (0, 32, 33), ("x---", "x-y-", "x--xx---"), 0.8),
            Part("chords", (48, 49, 89), ("x---",), 0.4),
        ),
        meters=(4, 4, 3),
        rubato=0.03,
        looseness_s=0.012,
        swing=0.15,
    ),
    "waltz": Style(
        (95, 185),
        (
            Part("chords", (0, 0, 21, 24, 45, 48), (".xxx", ".x.x", ".x--")),
            Part("melody", _PIANO + _STRINGS + _WINDS, _PLAIN),
            Part("bass", (0, 32, 43, 58), ("x...", "x---")),
        ),
        meters=(3, 3, 4),
        rubato=0.05,
        looseness_s=0.012,
    ),
    "piano": Style(
        (58, 145),
        (
            Part("chords", _PIANO, (*_BROKEN, "xxxx", "x-x-")),
            Part("melody", _PIANO, _PLAIN + _RUNS),
            Part("bass", _PIANO, ("x---", "x-y-", "xyyy"), 0.8),
        ),
        meters=(4, 4, 3),
        rubato=0.08,
        looseness_s=0.012,
    ),
    "strings": Style(
        (58, 135),
        (
            Part(
                "chords",
                (*_STRINGS, 19, 52, 60),
                ("x---", "x-x-", "xxxx", "xxxxxxxx", *_BROKEN[:2]),
            ),
            Part("melody", _STRINGS + _WINDS, _PLAIN + _RUNS),
            Part("bass", (42, 43, 45, 70), ("x---", "x-y-", "xyyw", "x.x.")),
        ),
        meters=(4, 4, 3),
        rubato=0.05,
        looseness_s=0.018,
    ),
}
