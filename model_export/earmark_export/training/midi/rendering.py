"""Turns MIDI into audio with known beats, through FluidSynth and a cache."""

import hashlib
import io
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import mido
import numpy as np

from earmark.audio.files import read_file
from earmark.units import RATE_HZ, Samples
from earmark_export.training.corpus import render_midi
from earmark_export.training.midi.scores import DRUM_CHANNEL, Score

Timed = list[tuple[float, mido.Message]]

_TICKS_PER_S = 960  # with mido's default tempo and resolution


@dataclass(frozen=True)
class Example:
    group: str
    samples: Samples
    beats: np.ndarray
    chords: list[tuple[float, float, str]] = field(default_factory=list)
    key: str | None = None


@dataclass(frozen=True)
class Renderer:
    soundfont: Path
    cache: Path
    rate_hz: int = RATE_HZ

    def score(self, score: Score) -> Example:
        timed: Timed = []
        for channel, program in score.programs.items():
            bend = 0 if channel == DRUM_CHANNEL else round(score.sharp * 4096)
            timed.append((0, mido.Message("program_change", channel=channel, program=program)))
            timed.append((0, mido.Message("pitchwheel", channel=channel, pitch=bend)))
        for start, end, channel, note, velocity in score.notes:
            message = mido.Message("note_on", channel=channel, note=note, velocity=velocity)
            timed += [(start, message), (end, message.copy(velocity=0))]
        samples = self._render(timed, score.chords[-1][1])
        return Example(score.style, samples, score.beats, score.chords, score.key)

    def folder(self, folder: Path, *, seconds: float) -> list[Example]:
        """The opening of each MIDI file that mido can read."""
        examples = []
        for path in sorted(folder.rglob("*.mid")):
            try:
                timed, beats = read_midi(path, seconds)
            except mido.KeySignatureError:
                continue
            examples.append(Example(folder.name, self._render(timed, beats[-1] + 0.2), beats))
        return examples

    def _render(self, timed: Timed, seconds: float) -> Samples:
        # FluidSynth renders until every voice has ended, so none may start after the silence.
        timed = [(at, m) for at, m in timed if at < seconds or not getattr(m, "velocity", 0)]
        silence = [
            (seconds, mido.Message("control_change", channel=c, control=120)) for c in range(16)
        ]
        midi = io.BytesIO()
        timed_to_midi(timed + silence).save(file=midi)
        name = hashlib.sha256(midi.getvalue() + self.soundfont.name.encode()).hexdigest()[:24]
        path = self.cache / f"{name}.wav"
        if not path.exists():
            self.cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.cache) as scratch:
                source, rendered = Path(scratch, "in.mid"), Path(scratch, "out.wav")
                source.write_bytes(midi.getvalue())
                render_midi(source, self.soundfont, rendered, "-C0", "-g0.4").replace(path)
        return read_file(path, rate_hz=self.rate_hz)[: int(seconds * self.rate_hz)]


def timed_to_midi(timed: Timed) -> mido.MidiFile:
    track, now = mido.MidiTrack(), 0
    for time_s, message in sorted(timed, key=lambda pair: pair[0]):
        tick = round(time_s * _TICKS_PER_S)
        track.append(message.copy(skip_checks=True, time=tick - now))
        now = tick
    return mido.MidiFile(tracks=[track])


def read_midi(path: Path, seconds: float) -> tuple[Timed, np.ndarray]:
    """The first `seconds` of messages, and the beats between the first note and the last.

    A beat is a crotchet, or a dotted one in 6/8, 9/8 and 12/8.
    """
    midi = mido.MidiFile(path, clip=True)
    timed: Timed = []
    beats, now_s, tick, next_beat, beat_ticks = [], 0.0, 0, 0.0, float(midi.ticks_per_beat)
    tick_s = 0.5 / midi.ticks_per_beat
    for message in mido.merge_tracks(midi.tracks, skip_checks=True):
        while next_beat < tick + message.time:
            beats.append(now_s + (next_beat - tick) * tick_s)
            next_beat += beat_ticks
        tick, now_s = tick + message.time, now_s + message.time * tick_s
        if now_s > seconds:
            break
        if message.type == "set_tempo":
            tick_s = message.tempo / 1e6 / midi.ticks_per_beat
        elif message.type == "time_signature":
            compound = message.denominator == 8 and message.numerator in (6, 9, 12)
            next_beat, beat_ticks = tick, midi.ticks_per_beat * (1.5 if compound else 1)
        elif not message.is_meta:
            timed.append((now_s, message))
    notes = [at for at, message in timed if message.type == "note_on" and message.velocity]
    return timed, np.array([beat for beat in beats if notes[0] - 0.05 < beat < notes[-1] + 0.05])
