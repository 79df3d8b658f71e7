"""Generates MIDI pieces whose beats, chords and key are known, from rock to rubato strings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from earmark.describe.chroma import NOTES
from earmark_export.training.midi.styles import STYLES, Part, Style

_SCALES = {"major": (0, 2, 4, 5, 7, 9, 11), "minor": (0, 2, 3, 5, 7, 8, 10)}
# Chords as (semitones above the tonic, third), the commoner ones repeated.
_CHORDS = {
    "major": [(0, 4)] * 4 + [(5, 4), (7, 4)] * 3 + [(9, 3), (2, 3)] * 2 + [(4, 3), (2, 4), (10, 4)],
    "minor": [(0, 3)] * 4 + [(5, 3), (7, 4), (8, 4), (10, 4)] * 2 + [(3, 4), (7, 3), (5, 4)],
}
_DRUMS = {"k": 36, "s": 38, "r": 37, "h": 42, "o": 46, "p": 44, "c": 51, "t": 45}
DRUM_CHANNEL = 9

Note = tuple[float, float, int, int, int]  # start, end, channel, pitch, velocity


@dataclass(frozen=True)
class Score:
    style: str
    programs: dict[int, int]
    notes: list[Note]  # in seconds
    sharp: float  # semitones from concert pitch
    beats: np.ndarray
    chords: list[tuple[float, float, str]]
    key: str


def generate(index: int, *, seed: int, seconds: float) -> Score:
    rng = np.random.default_rng([seed, index])
    name = list(STYLES)[index % len(STYLES)]
    style = STYLES[name]
    meter = int(rng.choice(style.meters))
    beat_s = 60 / np.exp(rng.uniform(*np.log(style.bpm)))
    bars = int(seconds / beat_s / meter)
    beats = _beat_times(bars * meter, beat_s, meter, style.rubato * rng.uniform(0.3, 1.3), rng)
    tonic, mode = int(rng.integers(12)), str(rng.choice(["major", "minor"]))
    harmony = _progression(bars, meter, tonic, mode, rng)
    scale = [(tonic + step) % 12 for step in _SCALES[mode]]
    swing = rng.uniform(0.58, 0.7) if rng.random() < style.swing else 0.5

    def seconds_at(beat: float) -> float:
        swung = beat // 1 + np.interp(beat % 1, [0, 0.5, 1], [0, swing, 1])
        return float(np.interp(swung, range(len(beats)), beats))

    notes, programs = [], {}
    for number, part in enumerate(style.parts):
        if rng.random() > part.chance:
            continue
        channel = DRUM_CHANNEL if part.role == "drums" else number
        programs[channel] = int(rng.choice(part.programs))
        loudness = rng.uniform(55, 100)
        for beat, length, pitch in _play(part, style, harmony, meter, scale, rng):
            start = max(seconds_at(beat) + rng.normal(0, style.looseness_s), 0)
            end = max(seconds_at(beat + length) - 0.015, start + 0.04)
            velocity = loudness + rng.normal(0, 10) + 6 * (beat % 1 == 0)
            notes.append((start, end, channel, pitch, int(np.clip(velocity, 20, 127))))
    chords = [
        (beats[at], beats[at + 1], f"{NOTES[root]}:{'maj' if third == 4 else 'min'}")
        for at, (root, third) in enumerate(harmony)
    ]
    sharp = rng.uniform(-0.4, 0.4) * (rng.random() < 0.5)
    return Score(name, programs, notes, sharp, beats[:-1], chords, f"{NOTES[tonic]} {mode}")


def _beat_times(
    count: int, beat_s: float, meter: int, rubato: float, rng: np.random.Generator
) -> np.ndarray:
    """A tempo that wanders, slows at the end of each phrase, and differs from beat to beat."""
    beat = np.arange(count)
    wander = np.interp(beat, np.arange(0, count + 8, 8), rng.normal(size=(count + 15) // 8))
    phrase = (beat % (4 * meter) / (4 * meter - 1)) ** 6
    stretch = np.exp(rubato * (wander + 2 * phrase + 0.4 * rng.normal(size=count)))
    return rng.uniform(0.05, 0.6) + np.append(0, np.cumsum(beat_s * stretch))


def _progression(
    bars: int, meter: int, tonic: int, mode: str, rng: np.random.Generator
) -> list[tuple[int, int]]:
    """Each beat's root and third. Most phrases begin at home, and most pieces end there."""
    chords, harmony = _CHORDS[mode], []
    for bar in range(bars):
        at_home = (bar % 4 == 0 or bar == bars - 1) and rng.random() < 0.7
        for length in (2, 2) if meter == 4 and rng.random() < 0.2 and not at_home else (meter,):
            root, third = chords[0 if at_home else rng.integers(len(chords))]
            harmony += [((tonic + root) % 12, third)] * length
    return harmony


def _play(
    part: Part,
    style: Style,
    harmony: list[tuple[int, int]],
    meter: int,
    scale: list[int],
    rng: np.random.Generator,
) -> Iterator[tuple[float, float, int]]:
    """A part's notes as (beat, length in beats, pitch)."""
    habit, melody, lowest = str(rng.choice(part.rhythms)), 72, int(rng.integers(50, 60))
    for bar in range(0, len(harmony), meter):
        varies = rng.random() < (0.8 if part.role == "melody" else 0.2)
        for line in (str(rng.choice(part.rhythms)) if varies else habit).split():
            steps = len(line) // 4
            line = line[: steps * meter]
            for step, mark in enumerate(line):
                if mark in ".-":
                    continue
                beat = bar + step / steps
                length = (len(line[step:]) - len(line[step + 1 :].lstrip("-"))) / steps
                root, third = harmony[int(beat)]
                if length > 1 and harmony[int(beat + length - 0.01)] != (root, third):
                    length = bar + 2 - beat
                triad = [root, (root + third) % 12, (root + 7) % 12]
                if part.role == "drums":
                    pitches = [_DRUMS[mark]] * (rng.random() < 0.93)
                elif part.role == "bass":
                    choices = scale if mark == "w" else triad
                    note = root if mark == "x" and rng.random() < 0.85 else rng.choice(choices)
                    pitches = [33 + (int(note) - 33) % 12]
                elif part.role == "melody":
                    allowed = triad if rng.random() < (0.75 if beat % 1 == 0 else 0.3) else scale
                    aim = np.clip(melody + rng.normal(0, 3), 62, 84)
                    options = np.array([p for p in range(60, 88) if p % 12 in allowed])
                    melody = options[np.abs(options - aim).argmin()]
                    pitches = [int(melody)]
                else:
                    seventh = [n for n in (root + 10, root + 11) if n % 12 in scale][:1]
                    tones = triad + seventh * (rng.random() < style.sevenths)
                    voiced = sorted(lowest + (note - lowest) % 12 for note in tones)
                    broken = [*voiced[:3], voiced[0] + 12]
                    pitches = voiced if mark == "x" else [broken[int(mark)]]
                    length *= 1 if mark == "x" else 1.9  # broken chords ring on
                yield from ((beat, length, int(pitch)) for pitch in pitches)
