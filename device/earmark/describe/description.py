"""Puts the passages of a recording together into its tempo, beats, key and chords."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from earmark.describe import chroma as chromas
from earmark.describe.chords import Chord, decode_chords, find_key, path_to_chords
from earmark.describe.music import is_music, music_scores, sounding_frames
from earmark.describe.passages import Passage, Passages
from earmark.describe.rhythm import beats_to_tempo, find_beats
from earmark.describe.spectrogram import BINS_PER_OCTAVE, SHORTS_PER_LONG
from earmark.units import RATE_HZ, Floats, Samples

_BATCH = 30 * RATE_HZ  # several passages cost little more than one


@dataclass(frozen=True)
class Description:
    duration: float
    tempo: float | None = None  # beats a minute
    beats: list[float] = field(default_factory=list)
    key: str | None = None
    chords: list[Chord] = field(default_factory=list)
    tuning: int | None = None  # cents above A = 440 Hz
    chromagram: Floats = field(  # (long frames, 36), for plots
        default_factory=lambda: np.empty((0, BINS_PER_OCTAVE), np.float32),
        repr=False,
        compare=False,
    )


def describe(chunks: Iterable[Samples]) -> Description:
    """Describe a stream of mono audio at RATE_HZ. Only its features are kept, not the audio."""
    stage, passages, length, pushed = Passages(), [], 0, 0
    waiting: list[Samples] = []
    for chunk in chunks:
        if length - pushed >= _BATCH:
            passages += stage.push(np.concatenate(waiting))
            waiting, pushed = [], length
        waiting.append(chunk)
        length += len(chunk)
    passages += stage.finish(*waiting)
    return describe_passages(passages, duration=length / RATE_HZ)


def describe_passages(passages: Sequence[Passage], *, duration: float) -> Description:
    """Times count from the first passage's start."""
    if not passages:
        return Description(duration)
    chroma = np.concatenate([passage.chroma for passage in passages])
    scores = music_scores(passages)
    music = is_music(scores)
    sounding = sounding_frames(passages, scores if music else None)
    beats = find_beats(np.concatenate([passage.onsets for passage in passages]), sounding, scores)
    beats = beats[beats < duration].round(3)
    key, chords, sharp = None, [], chromas.tuning(chroma)
    if music:
        semitones = chromas.to_semitones(chroma, sharp)
        sounding = sounding[::SHORTS_PER_LONG]
        path = decode_chords(semitones, sounding)
        if key := find_key(semitones[sounding], path[sounding]):
            chords = path_to_chords(path, beats, duration)
    return Description(
        duration=duration,
        tempo=round(beats_to_tempo(beats), 1) if len(beats) else None,
        beats=beats.tolist(),
        key=key,
        chords=chords,
        tuning=round(100 * sharp) if key else None,
        chromagram=chroma.sum(axis=1),
    )
