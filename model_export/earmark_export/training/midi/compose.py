"""Composes MIDI pieces in the styles that the recorded training music lacks.

They are poor music. What matters is that many share instruments, keys and tempi, as one
composer's records do, so that a model must learn the performance and not the sound.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import mido
import numpy as np

from earmark_export.training.midi.rendering import Timed, timed_to_midi
from earmark_export.training.midi.scores import DRUM_CHANNEL

Role = Literal["melody", "voice", "arpeggio", "pad", "stabs", "bass", "drums"]

_PIANOS = (0, 0, 0, 1, 4, 6)
_STRINGS = (40, 41, 42, 44, 48, 49)
_WINDS = (56, 57, 60, 61, 65, 68, 69, 70, 71, 73, 75)
_GUITARS = (24, 25, 26, 27, 29, 30, 46)
_VOICES = (52, 53, 54, 85)
_PADS = (19, 50, 51, 52, 88, 89, 90, 91, 92, 94, 95, 97, 99)
_BASSES = (32, 33, 34, 35, 38, 39)

# Each style is a list of parts: a role, and the General MIDI programs that may play it.
_STYLES: dict[str, list[tuple[Role, tuple[int, ...]]]] = {
    "piano": [("melody", (0,)), ("arpeggio", (0,))],
    "hymn": [("melody", _PIANOS), ("stabs", _PIANOS), ("bass", (0,))],
    "quartet": [("voice", (40,)), ("melody", _STRINGS), ("pad", _STRINGS), ("bass", (42, 43))],
    "orchestra": [
        ("melody", _WINDS),
        ("pad", (48, 49)),
        ("arpeggio", (45, 46, 48)),
        ("bass", (43,)),
    ],
    "choir": [("voice", _VOICES), ("pad", (52, 53, 19))],
    "ambient": [("pad", _PADS), ("pad", _PADS), ("arpeggio", (8, 11, 98, 88, 81))],
    "ballad": [("voice", _VOICES), ("arpeggio", _GUITARS + _PIANOS)],
    "band": [
        ("voice", _VOICES),
        ("stabs", _GUITARS + _PIANOS),
        ("bass", _BASSES),
        ("drums", (0, 8, 25)),
    ],
}
_SCALES = ((0, 2, 4, 5, 7, 9, 11), (0, 2, 3, 5, 7, 8, 10), (0, 2, 3, 5, 7, 8, 11))


@dataclass(frozen=True)
class _Score:
    tonic: int
    scale: tuple[int, ...]
    chords: list[int]  # the degree of each bar's root
    beats_s: np.ndarray  # when each beat falls

    def pitch(self, degree: int) -> int:
        return self.tonic + 12 * (degree // 7) + self.scale[degree % 7]

    def seconds(self, beat: float) -> float:
        return float(np.interp(beat, np.arange(len(self.beats_s)), self.beats_s))


def compose(folder: Path, *, count: int, seed: int, length_s: float = 60) -> list[Path]:
    """Write `count` pieces into `folder`, and return their paths."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for index in range(count):
        style = list(_STYLES)[index % len(_STYLES)]
        paths.append(folder / f"{seed}-{index}-{style}.mid")
        _piece(style, length_s, np.random.default_rng([seed, index])).save(paths[-1])
    return paths


def _piece(style: str, length_s: float, rng: np.random.Generator) -> mido.MidiFile:
    is_band = style == "band"
    beat_s = 60 / rng.choice([100, 120, 120, 132] if is_band else [60, 72, 80, 90, 100, 120])
    bars = int(length_s / beat_s / 4)
    rubato = 0 if is_band else rng.choice([0, 0.08]) * np.sin(np.cumsum(rng.random(4 * bars + 1)))
    score = _Score(
        tonic=48 + int(rng.choice([0, 2, 4, 5, 7, 9, 10])),
        scale=_SCALES[rng.integers(len(_SCALES))],
        chords=rng.choice([0, 0, 0, 1, 2, 3, 3, 4, 4, 5, 5, 6], bars).tolist(),
        beats_s=np.cumsum(np.full(4 * bars + 1, beat_s) * (1 + rubato)) - beat_s / 2,
    )
    timed: Timed = []
    for part, (role, programs) in enumerate(_STYLES[style]):
        channel = DRUM_CHANNEL if role == "drums" else part
        program = int(rng.choice(programs))
        timed.append((0, mido.Message("program_change", channel=channel, program=program)))
        timed += _perform(role, channel, score, rng)
    return timed_to_midi(timed)


def _perform(role: Role, channel: int, score: _Score, rng: np.random.Generator) -> Timed:
    timed: Timed = []
    loudness = rng.uniform(70, 100) if role in ("melody", "voice") else rng.uniform(50, 85)
    for beat, beats, note in _notes(role, score, rng):
        start_s = score.seconds(beat) + rng.uniform(0, 0.02)
        end_s = max(score.seconds(beat + beats) - 0.01, start_s + 0.02)
        velocity = int(np.clip(rng.normal(loudness, 10), 20, 127))
        timed.append(
            (start_s, mido.Message("note_on", channel=channel, note=note, velocity=velocity))
        )
        timed.append((end_s, mido.Message("note_off", channel=channel, note=note)))
        if role == "voice":
            timed += _sing(channel, start_s, end_s, rng)
    return timed


def _sing(channel: int, start_s: float, end_s: float, rng: np.random.Generator) -> Timed:
    """Scoop into a note, then let a vibrato grow."""
    times = np.arange(0, end_s - start_s, 0.02)
    scoop = rng.normal(-0.3, 0.6) * np.exp(-times / 0.08)
    vibrato = rng.uniform(0, 0.5) * np.minimum(times / 0.4, 1) * np.sin(rng.uniform(30, 42) * times)
    bends = (4096 * (scoop + vibrato)).clip(-8192, 8191).astype(int).tolist()
    return [
        (start_s + time, mido.Message("pitchwheel", channel=channel, pitch=bend))
        for time, bend in zip(times, bends, strict=True)
    ]


def _notes(role: Role, score: _Score, rng: np.random.Generator) -> list[tuple[float, float, int]]:
    """A part's notes as (beat, length in beats, pitch)."""
    notes: list[tuple[float, float, int]] = []
    pace = rng.choice([0.5, 1, 1, 2])
    degree = 10
    for bar, root in enumerate(score.chords):
        chord = [root + step for step in (0, 2, 4, 7, 9, 11)]
        beat = 4.0 * bar
        while beat < 4 * bar + 4:
            if role in ("melody", "voice"):
                beats = pace * rng.choice([0.5, 0.5, 1, 1, 1.5, 2])
                degree = int(np.clip(degree + rng.choice([-3, -2, -1, -1, 0, 1, 1, 2, 4]), 4, 18))
                pitches = [score.pitch(degree)] if rng.random() < 0.9 else []
            elif role == "arpeggio":
                beats, pitches = pace / 2, [score.pitch(rng.choice(chord))]
            elif role == "bass":
                beats, pitches = pace * rng.choice([1, 2]), [score.pitch(rng.choice(chord[:3]) - 7)]
            elif role == "drums":
                backbone = {0.0: [36], 1.0: [38]}.get(beat % 2, [])
                beats, pitches = 0.5, [*backbone, rng.choice([42, 42, 42, 46, 36, 51, 45])]
            else:
                beats = 4 if role == "pad" else pace * rng.choice([0.5, 1, 1.5])
                pitches = [score.pitch(step) for step in rng.choice(chord, 3, replace=False)]
            beats = min(beats, 4 * bar + 4 - beat)
            held = 4 * bar + 4 - beat if role == "arpeggio" else beats  # the sustain pedal
            notes += [(beat, min(held, 3 * beats), int(pitch)) for pitch in pitches]
            beat += beats
    return notes
