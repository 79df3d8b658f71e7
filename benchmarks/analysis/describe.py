"""Scores beats, chords and keys with mir_eval, and times the beats beside librosa's."""

import argparse
import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import librosa
import mir_eval
import numpy as np
import soxr
from scipy import signal

from earmark.audio.files import read_file, stream_file
from earmark.describe.description import Description, describe
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.shaping import unit
from earmark_export.training.corpus import RENDER_HZ
from earmark_export.training.midi.rendering import Example, Renderer, read_midi
from earmark_export.training.midi.scores import generate

_SECONDS = 30
_NOISE_DB = -20


def songs(folder: Path) -> Iterator[Example]:
    """Frets on Fire's recordings, whose makers timed the MIDI file beside each to its beats."""
    for notes in sorted(folder.rglob("notes.mid")):
        stems = [
            _opening(notes.with_name(name), 2 * _SECONDS) for name in ("song.ogg", "guitar.ogg")
        ]
        beats = read_midi(notes, 2 * _SECONDS)[1]
        mix = (stems[0] + stems[1])[_SECONDS * RENDER_HZ :]
        yield Example("recorded rock", mix, beats[beats > _SECONDS] - _SECONDS)


def _opening(path: Path, seconds: int) -> Samples:
    chunks = []
    for chunk in stream_file(path, rate_hz=RENDER_HZ):
        chunks.append(chunk)
        if sum(map(len, chunks)) >= seconds * RENDER_HZ:
            break
    return np.concatenate(chunks)[: seconds * RENDER_HZ]


def in_rooms(examples: list[Example], acoustics: Path) -> Iterator[Example]:
    """Through each measured loudspeaker and room in turn, over a recorded noise."""
    speakers, rooms, noises = (
        [read_file(path, rate_hz=RENDER_HZ) for path in sorted((acoustics / kind).iterdir())]
        for kind in ("speakers", "rooms", "noise")
    )
    for number, example in enumerate(examples):
        response = signal.fftconvolve(speakers[number % len(speakers)], rooms[number % len(rooms)])
        response = response[np.argmax(np.abs(response) > 0.3 * np.abs(response).max()) :]
        heard = unit(signal.oaconvolve(example.samples, response)[: len(example.samples)])
        noise = unit(np.resize(noises[number % len(noises)], len(heard)))
        yield replace(example, samples=(heard + 10 ** (_NOISE_DB / 20) * noise) / 10)


def scores(example: Example, found: Description) -> dict[str, float]:
    result = {"beats": beat_score(example, np.array(found.beats))}
    if example.key:
        true_spans = np.array([chord[:2] for chord in example.chords])
        spans = np.array([(c.start, c.end) for c in found.chords] or [(0, found.duration)])
        labels = [chord.chord for chord in found.chords] or ["N"]
        spans, labels = mir_eval.util.adjust_intervals(
            spans, labels, true_spans.min(), true_spans.max(), "N", "N"
        )
        spans, truth, labels = mir_eval.util.merge_labeled_intervals(
            true_spans, [chord[2] for chord in example.chords], spans, labels
        )
        result["chords"] = np.average(
            mir_eval.chord.majmin(truth, labels), weights=np.diff(spans)[:, 0]
        )
        result["key"] = float(found.key == example.key)
    return result


def beat_score(example: Example, beats: np.ndarray) -> float:
    return mir_eval.beat.f_measure(*map(mir_eval.beat.trim_beats, (example.beats, beats)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--midi", type=Path, required=True, help="a folder of MIDI pieces")
    parser.add_argument("--songs", type=Path, nargs="*", default=[], help="Frets on Fire songs")
    parser.add_argument("--acoustics", type=Path, required=True, help="rooms, speakers and noise")
    parser.add_argument("--soundfont", type=Path, required=True)
    parser.add_argument("--cache", type=Path, required=True)
    arguments = parser.parse_args()

    renderer = Renderer(arguments.soundfont, arguments.cache, RENDER_HZ)
    clean = [renderer.score(generate(index, seed=3, seconds=_SECONDS)) for index in range(50)]
    clean += renderer.folder(arguments.midi, seconds=_SECONDS)
    clean += [song for folder in arguments.songs for song in songs(folder)]
    librosa.beat.beat_track(y=clean[0].samples, sr=RENDER_HZ)  # compiles it
    table: dict[tuple[str, str], list[dict[str, float]]] = defaultdict(list)
    spent = np.zeros(3)
    for place, examples in (("clean", clean), ("room", in_rooms(clean, arguments.acoustics))):
        for example in examples:
            samples = soxr.resample(example.samples, RENDER_HZ, RATE_HZ)
            start = time.process_time()
            found = describe([samples])
            middle = time.process_time()
            _, theirs = librosa.beat.beat_track(y=example.samples, sr=RENDER_HZ, units="time")
            spent += found.duration, middle - start, time.process_time() - middle
            row = {"librosa": beat_score(example, theirs), **scores(example, found)}
            for group in [example.group] + ["all generated"] * bool(example.key):
                table[place, group].append(row)
    for (place, group), rows in table.items():
        means = (f"{name} {np.mean([row[name] for row in rows]):.3f}" for name in rows[0])
        print(f"{place:6}{group:18}{len(rows):3}", *means, sep="  ")
    ours, peer = spent[0] / spent[1:]
    print(f"Times real time: {ours:.0f} for beats, chords and key; {peer:.0f} for librosa's beats")


if __name__ == "__main__":
    main()
