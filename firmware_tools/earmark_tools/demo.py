"""`earmark-tools demo`: runs the real commands in a temporary folder, and shows them."""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np
import soundfile

from earmark.cli.main import EXIT_NO_MATCH
from earmark.errors import EarmarkError
from earmark.text import clock_time, printable
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_tools.demo_music import Piece, borrow_music, generate_music
from earmark_tools.tunes import tune

_CLIP_S = 6
_PLAY_S = 20
_SNR_DB = 6
_LEVEL = 0.1
_STRANGER_SEED = 1_000


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--music", type=Path, metavar="FOLDER", help="use a few of your own files, read only"
    )


def run(arguments: argparse.Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="earmark-demo-") as name:
        folder = Path(name)
        music = folder / "music"
        music.mkdir()
        if arguments.music:
            pieces = borrow_music(arguments.music.expanduser(), into=music)
        else:
            pieces = generate_music(into=music)
        _show(folder, pieces, origin="of your files" if arguments.music else "generated tunes")
    print("\nNothing was kept. For your whole collection:  export-db ~/Music -o DB")
    return 0


def _show(folder: Path, pieces: list[Piece], *, origin: str) -> None:
    acoustics, rng = Acoustics(variety=6), np.random.default_rng(0)

    def record(name: str, music: Samples, note: str) -> str:
        heard = _LEVEL * in_room(music, acoustics, rng, snr_db=_SNR_DB)
        soundfile.write(folder / name, heard, RATE_HZ, subtype="FLOAT")
        print(printable(f"   {name}: {note}"))
        return name

    print(f"1. Export {len(pieces)} {origin}.")
    _run(folder, "export-db", "music", "-o", "db", "--catalogue", "catalogue.sqlite")

    print(f"\n2. Record {_CLIP_S} s clips in a simulated room, with people talking. Identify them.")
    clips = []
    for number, piece in enumerate(pieces, 1):
        start_s = max(0, len(piece.samples) // RATE_HZ - _CLIP_S) * number // (len(pieces) + 1)
        music = piece.samples[start_s * RATE_HZ :][: _CLIP_S * RATE_HZ]
        clips.append(record(f"clip{number}.wav", music, f"{piece.name} from {clock_time(start_s)}"))
    stranger = tune(_STRANGER_SEED, seconds=_CLIP_S)
    clips.append(record("stranger.wav", stranger, "a tune that was not exported"))
    _run(folder, "earmark", "identify", "--db", "db", *clips)

    print("\n3. Listen to a longer recording, as the daemon listens to a microphone.")
    played = pieces[:2]
    music = np.concatenate([_level(piece.samples[-_PLAY_S * RATE_HZ :]) for piece in played])
    evening = record("evening.wav", music, ", then ".join(piece.name for piece in played))
    _run(folder, "earmark", "listen", "--db", "db", "--input", evening)


def _level(music: Samples) -> Samples:
    return music / np.float32(music.std() + 1e-9)


def _run(folder: Path, program: str, *arguments: str) -> None:
    print(f"\n$ {shlex.join([program, *arguments])}", flush=True)
    # This installation's own commands, although its environment may not be activated.
    places = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).resolve().parent)]
    command = shutil.which(program, path=os.pathsep.join(places)) or program
    status = subprocess.run([command, *arguments], cwd=folder, check=False).returncode
    if status and not (arguments[0] == "identify" and status == EXIT_NO_MATCH):
        raise EarmarkError(f"the demo stopped, because {program} failed.")
