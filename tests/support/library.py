"""A few generated tunes, exported once by the real command. Copy them before changing them."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import soundfile

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune

TITLES = ("Amber", "Birch", "Cobalt", "Dune")
ARTIST = "Earmark"
ALBUM = "Generated Tunes"
TUNE_S = 40


@dataclass(frozen=True)
class Tune:
    seed: int
    title: str
    path: Path
    samples: np.ndarray  # mono, at RATE_HZ

    def clip(self, start_s, seconds):
        return self.samples[round(start_s * RATE_HZ) :][: round(seconds * RATE_HZ)]


@dataclass(frozen=True)
class Library:
    music: Path
    db: Path
    tunes: list[Tune]  # from the seeds 0 to 3, so any other seed is music that it lacks


def export(music, db):
    """Run `export-db`, with the catalogue beside the database."""
    command = ["export-db", music, "-o", db, "--catalogue", db.with_suffix(".sqlite")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="session")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("library")
    music = folder / "music"
    music.mkdir()
    tunes = [
        Tune(seed, title, music / f"{title}.flac", tune(seed, seconds=TUNE_S))
        for seed, title in enumerate(TITLES)
    ]
    for each in tunes:
        with soundfile.SoundFile(each.path, "w", RATE_HZ, 1) as file:
            file.title, file.artist, file.album = each.title, ARTIST, ALBUM
            file.write(each.samples)
    export(music, folder / "db")
    return Library(music, folder / "db", tunes)
