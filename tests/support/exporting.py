"""Runs `export-db` on a scratch folder of short tunes."""

import subprocess
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import soundfile

from earmark.database.reader import Database
from earmark.units import RATE_HZ
from earmark_export.cli import main
from earmark_tools.tunes import tune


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


def tracks_in(folder):
    """Each track by its source."""
    with Database(folder) as database:
        return {track.source: track for track in map(database.track, range(len(database)))}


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
