"""Training music, decoded once, and split into what is learned and what is held back."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from tqdm import tqdm

from earmark.audio.files import read_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples

RENDER_HZ = 22_050

_SHORTEST_S = 20
_HELD_BACK_ONE_IN = 6
_AUDIO = {".flac", ".m4a", ".mp3", ".ogg", ".opus", ".wav"}
_MIDI = {".mid", ".midi"}


@dataclass(frozen=True)
class Piece:
    name: str
    samples: Samples  # but float16, and mapped from the cache
    rendered: bool

    @property
    def held_back(self) -> bool:
        """Recordings named alike, such as the parts of a suite, stay on one side of the split."""
        family = self.name if self.rendered else self.name.rstrip("0123456789-_ ")
        return hashlib.sha256(family.encode()).digest()[0] % _HELD_BACK_ONE_IN == 0


def gather(folders: Iterable[Path], *, cache: Path, soundfont: Path) -> list[Piece]:
    """Every recording and MIDI file below `folders` that is long enough to learn from."""
    paths = [
        path
        for folder in folders
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in _AUDIO | _MIDI
    ]
    cache.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        pieces = pool.map(partial(_piece, cache=cache, soundfont=soundfont), paths)
        progress = tqdm(pieces, "decoding", len(paths), disable=None)
        return [piece for piece in progress if len(piece.samples) >= _SHORTEST_S * RATE_HZ]


def _piece(path: Path, *, cache: Path, soundfont: Path) -> Piece:
    rendered = path.suffix.lower() in _MIDI
    cached = cache / f"{hashlib.sha256(path.read_bytes()).hexdigest()[:24]}.npy"
    if not cached.exists():
        with tempfile.TemporaryDirectory(dir=cache) as scratch:
            wav = Path(scratch, "rendered.wav")
            source = render_midi(path, soundfont, wav, "-Ofloat") if rendered else path
            try:
                samples = np.trim_zeros(read_file(source).astype(np.float16))
            except EarmarkError as error:
                raise EarmarkError(f"{path}: {error}") from error
            np.save(Path(scratch, cached.name), samples)
            Path(scratch, cached.name).replace(cached)
    return Piece(path.stem, np.asarray(np.load(cached, mmap_mode="r")), rendered)


def render_midi(midi: Path, soundfont: Path, wav: Path, *options: str) -> Path:
    """Play a file through FluidSynth, which is given `options` too."""
    if not shutil.which("fluidsynth") or not soundfont.is_file():
        raise EarmarkError(
            f"rendering MIDI needs FluidSynth and {soundfont}. Install the Debian packages "
            "fluidsynth and fluid-soundfont-gm, or name another sound font."
        )
    options += ("-niq", f"-r{RENDER_HZ}", "-o", "synth.dynamic-sample-loading=1")
    command = ["fluidsynth", *options, "-F", str(wav), str(soundfont), str(midi.resolve())]
    subprocess.run(command, check=True, capture_output=True)
    return wav
