"""Runs `export-db` on a scratch folder of short tunes."""

import subprocess
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache
from pathlib import Path

import av
import soundfile
import soxr

from earmark.database.reader import Database
from earmark.units import RATE_HZ
from earmark_export.cli import main
from earmark_tools.tunes import tune
from tests.support.encoding import encode


@cache
def song(seed, seconds=5):
    return tune(seed, seconds=seconds)


def write_song(path, samples, **tags):
    """`samples` may be a seed. The format follows the suffix, and is FLAC for an unknown one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    kind = {".wav": "WAV", ".ogg": "OGG", ".aiff": "AIFF"}.get(path.suffix, "FLAC")
    with (
        path.open("wb") as stream,
        soundfile.SoundFile(stream, "w", RATE_HZ, 1, format=kind) as file,
    ):
        for name, value in tags.items():
            setattr(file, name, value)
        file.write(song(samples) if isinstance(samples, int) else samples)
    return path


def write_with_ffmpeg(path, samples, codec, *, tags=(), chapters=(), **options):
    """`chapters` are pairs of a start in seconds and a title."""
    samples = soxr.resample(song(samples) if isinstance(samples, int) else samples, RATE_HZ, 48_000)
    ends = [*(start for start, _ in chapters[1:]), len(samples) / 48_000]
    with av.open(path, "w", container_options=options) as output:
        output.metadata.update(tags)
        output.set_chapters(
            [
                {"id": number, "start": round(1000 * start), "end": round(1000 * end)}
                | {"time_base": Fraction(1, 1000), "metadata": {"title": title}}
                for number, ((start, title), end) in enumerate(zip(chapters, ends, strict=False))
            ]
        )
        stream = output.add_stream(codec, rate=48_000, layout="mono")
        stream.bit_rate = 64_000
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.rate, frame.pts = 48_000, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return path


def write_mp3(path, seed, **frames):
    """With an ID3v2.3 tag of these frames. Text is given as bytes, and labelled Latin-1."""
    bodies = {name: data if name == "UFID" else b"\0" + data for name, data in frames.items()}
    tag = b"".join(
        name.encode() + len(body).to_bytes(4) + b"\0\0" + body for name, body in bodies.items()
    )
    size = bytes(len(tag) >> shift & 0x7F for shift in (21, 14, 7, 0))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"ID3\3\0\0" + size + tag + encode(song(seed, 2), "mp3", id3v2_version="0"))
    return path


def listed(folder):
    with Database(folder) as database:
        return list(database.tracks())


def tracks_in(folder):
    """Each track by its source."""
    return {track.source: track for track in listed(folder)}


@dataclass
class Exporter:
    root: Path
    capsys: object
    decoded: list = field(default_factory=list)  # by the last run, as digests
    out: str = ""
    err: str = ""

    def __post_init__(self):
        self.music, self.db = self.root / "music", self.root / "db"
        self.catalogue, self.model = self.root / "catalogue.sqlite", self.root / "default.tflite"

    def add(self, *seeds, below="."):
        return [write_song(self.music / below / f"{seed}.flac", seed) for seed in seeds]

    def __call__(self, *words, status=0):
        """Run in this process, and return the database's tracks if all went well."""
        self.decoded.clear()
        found = main(self._words(words))
        self.out, self.err = self.capsys.readouterr()
        assert found == status, self.err
        return self.tracks() if status == 0 else None

    def start(self, *words, program=("export-db",), **options):
        """Run in a process of its own."""
        command = [*program, *self._words(["--model", self.model, *words])]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, **pipes, **options)

    def tracks(self):
        return tracks_in(self.db)

    def _words(self, words):
        return [*map(str, ["-o", self.db, "--catalogue", self.catalogue, "-j", 1, *words])]
