"""Scores beats, chords and genre from each codec's coefficients, and from its decoded audio."""

import argparse
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import av
import numpy as np
import soxr

from benchmarks.analysis.describe import songs
from benchmarks.transform_domain import mdct8, scoring
from benchmarks.transform_domain.features import FromAtoms, FromFrames, FromSamples
from benchmarks.transform_domain.mdct8 import CODEC_HZ
from earmark.audio.files import read_file, stream_file
from earmark.tables import format_table
from earmark_export.training.corpus import RENDER_HZ
from earmark_export.training.midi.rendering import Renderer
from earmark_export.training.midi.scores import generate

_KBPS = (32, 64, 128)
_ENCODERS = {"MP3": ("mp3", "libmp3lame", None), "AAC": ("ipod", "aac", {"aac_coder": "fast"})}
_INTRODUCTION_S = 10
_FEATURES = {"beats": "onsets", "chords": "chroma", "genre": "mfccs"}
_SIDES = ("coefficients", "decoded")

Loader = Callable[[], FromSamples | FromFrames | FromAtoms]


def versions(samples: np.ndarray, folder: Path) -> Iterator[tuple[str, str, Loader]]:
    """Yield each codec and rate, with a way in by its coefficients and one by its samples."""
    samples = np.clip(samples, -1, 1)
    yield "original", "decoded", partial(FromSamples, samples)
    for codec, (container, encoder, options) in _ENCODERS.items():
        for kbps in _KBPS:
            with av.open(path := folder / "coded", "w", format=container) as output:
                stream = output.add_stream(encoder, CODEC_HZ, options, layout="mono")
                stream.bit_rate = 1000 * kbps
                frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
                frame.sample_rate, frame.pts = CODEC_HZ, 0
                output.mux([*stream.encode(frame), *stream.encode(None)])
            yield f"{codec} {kbps}", "coefficients", partial(FromFrames.read, path)
            yield f"{codec} {kbps}", "decoded", partial(_decode_file, path)
    whole = mdct8.encode(samples, kbps=max(_KBPS))
    for kbps in (1, *_KBPS):
        cut = mdct8.truncate(whole, kbps=kbps)
        yield f"8xMDCT {kbps}", "coefficients", lambda cut=cut: FromAtoms(mdct8.read_atoms(cut))
        yield f"8xMDCT {kbps}", "decoded", lambda cut=cut: FromSamples(mdct8.decode(cut))


def _decode_file(path: Path) -> FromSamples:
    return FromSamples(read_file(path, rate_hz=CODEC_HZ))


def excerpts(folder: Path, seconds: int) -> Iterator[np.ndarray]:
    """From each track that is long enough."""
    start, stop = _INTRODUCTION_S * CODEC_HZ, (_INTRODUCTION_S + seconds) * CODEC_HZ
    for path in sorted(folder.iterdir()):
        chunks = []
        for chunk in stream_file(path, rate_hz=CODEC_HZ):
            chunks.append(chunk)
            if sum(map(len, chunks)) >= stop:
                yield np.concatenate(chunks)[start:stop]
                break


class Experiment:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.results: dict[tuple[str, str, str], list] = defaultdict(list)
        self.costs: dict[tuple[str, str, str], list[float]] = defaultdict(list)

    def add(self, samples: np.ndarray, **tasks: Callable) -> None:
        """Each task turns its features into a result. Its cost is from bytes to features."""
        for version, side, load in versions(samples, self._folder):
            start = time.process_time()
            source = load()
            loading_s = time.process_time() - start
            for task, judge in tasks.items():
                start = time.process_time()
                features = getattr(source, _FEATURES[task])()
                spent_s = loading_s + time.process_time() - start
                self.costs[version, side, task].append(1e3 * spent_s * CODEC_HZ / len(samples))
                self.results[version, side, task].append(judge(features))

    def rows(self, genres: list[str]) -> Iterator[list[str]]:
        def score(key: tuple[str, str, str]) -> str:
            if not (found := self.results.get(key)):
                return "-"
            if key[2] == "genre":
                return f"{100 * scoring.genre_accuracy(np.array(found), genres):.0f}"
            return f"{100 * np.mean(found):.0f}"

        def cost(key: tuple[str, str, str]) -> str:
            return f"{np.median(self.costs[key]):.2f}" if key in self.costs else "-"

        for version in dict.fromkeys(key[0] for key in self.results):
            yield [version] + [
                " / ".join(figure((version, side, task)) for side in _SIDES)
                for figure in (score, cost)
                for task in _FEATURES
            ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("soundtracks", type=Path, nargs="+", help="a folder for each genre")
    parser.add_argument("--songs", type=Path, nargs="*", default=[], help="Frets on Fire songs")
    parser.add_argument("--midi", type=Path, help="a folder of MIDI pieces, for more beats")
    parser.add_argument("--soundfont", type=Path, required=True)
    parser.add_argument("--cache", type=Path, required=True)
    parser.add_argument("--pieces", type=int, default=50, help="generated ones")
    parser.add_argument("--tracks", type=int, default=20, help="of each soundtrack, at most")
    parser.add_argument("--textures", type=int, default=10, help="windows of 3 s in an excerpt")
    arguments = parser.parse_args()

    renderer = Renderer(arguments.soundfont, arguments.cache, RENDER_HZ)
    examples = [renderer.score(generate(n, seed=3, seconds=30)) for n in range(arguments.pieces)]
    examples += renderer.folder(arguments.midi, seconds=30) if arguments.midi else []
    examples += [song for folder in arguments.songs for song in songs(folder)]
    genres = []
    with tempfile.TemporaryDirectory() as scratch:
        experiment = Experiment(Path(scratch))
        for example in examples:
            tasks = {"beats": partial(scoring.beat_accuracy, beats=example.beats)}
            if example.chords:
                tasks["chords"] = partial(scoring.chord_accuracy, chords=example.chords)
            experiment.add(soxr.resample(example.samples, RENDER_HZ, CODEC_HZ), **tasks)
        for folder in arguments.soundtracks:
            found = excerpts(folder, scoring.TEXTURE_S * arguments.textures)
            for samples in islice(found, arguments.tracks):
                experiment.add(samples, genre=partial(scoring.textures, count=arguments.textures))
                genres.append(folder.name)
    print(
        f"{len(examples)} pieces for beats, {arguments.pieces} for chords, {len(genres)} for genre"
    )
    header = ["kbit/s", *(f"{task}, {unit}" for unit in ("%", "ms") for task in _FEATURES)]
    print("Each cell is from the coefficients / from decoded audio; ms are for a second of music.")
    print(format_table(header, experiment.rows(genres), markdown=True))


if __name__ == "__main__":
    main()
