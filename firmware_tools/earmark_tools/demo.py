"""`earmark-tools demo`: runs the real commands in a temporary folder, and shows them."""

import argparse
import os
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import cycle
from pathlib import Path

import numpy as np
import soundfile

from earmark.cli.main import EXIT_NO_MATCH
from earmark.config.settings import WebSettings
from earmark.errors import EarmarkError
from earmark.text import clock_time, printable
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_tools.demo_music import Piece, borrow_music, generate_music
from earmark_tools.tunes import tune

_CLIP_S = 6
_PLAY_S = 20
_SNR_DB, _QUIET_SNR_DB = 6, 20
_BLOCK = RATE_HZ // 10
_LEVEL = 0.1
_STRANGER_SEED = 1_000


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    parser.add_argument(
        "--music", type=Path, metavar="FOLDER", help="use a few of your own files, read only"
    )
    parser.add_argument(
        "--page", action="store_true", help="play them to a daemon until Ctrl-C, and serve the page"
    )
    parser.add_argument("--port", type=int, default=WebSettings.port, help="the page's port")


def run(arguments: argparse.Namespace) -> int:
    with tempfile.TemporaryDirectory(prefix="earmark-demo-") as name:
        folder = Path(name)
        music = folder / "music"
        music.mkdir()
        if arguments.music:
            pieces = borrow_music(arguments.music.expanduser(), into=music)
        else:
            pieces = generate_music(into=music)
        origin = "of your files" if arguments.music else "generated tunes"
        print(f"1. Export {len(pieces)} {origin}.")
        _run(folder, "export-db", "music", "-o", "db", "--catalogue", "catalogue.sqlite")
        if arguments.page:
            _show_page(folder, pieces, port=arguments.port)
        else:
            _show(folder, pieces)
    print("\nNothing was kept. For your whole collection:  export-db ~/Music -o DB")
    if not arguments.page:
        print(f"To see these play on the page, with their covers:  {_page_command(arguments)}")
    return 0


def _page_command(arguments: argparse.Namespace) -> str:
    music = printable(shlex.quote(str(arguments.music))) if arguments.music else None
    if "MAKELEVEL" in os.environ:
        return "make page" + (f" MUSIC={music}" if music else "")
    return "earmark-tools demo --page" + (f" --music {music}" if music else "")


def _show(folder: Path, pieces: list[Piece]) -> None:
    acoustics, rng = Acoustics(variety=6), np.random.default_rng(0)

    def record(name: str, music: Samples, note: str) -> str:
        heard = _LEVEL * in_room(music, acoustics, rng, snr_db=_SNR_DB)
        soundfile.write(folder / name, heard, RATE_HZ, subtype="FLOAT")
        print(printable(f"   {name}: {note}"))
        return name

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


def _show_page(folder: Path, pieces: list[Piece], *, port: int) -> None:
    print("\n2. Play them to the daemon, silently, and serve the page. Open it; Ctrl-C stops.")
    # A file of its own, so that neither program reads the user's.
    (folder / "earmark.toml").write_text('socket = "socket"\nstate_folder = "."\n[history]\n')
    config = ("--config", "earmark.toml")
    raw = ("--input", "-", "--rate", str(RATE_HZ), "--channels", "1", "--encoding", "f32le")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        suppress(KeyboardInterrupt),
        _running(folder, "earmark", "listen", *config, "--db", "db", *raw) as daemon,
        _running(folder, "earmark", "web", *config, "--port", str(port)) as page,
    ):
        assert daemon.stdin
        with suppress(BrokenPipeError):
            for block in _in_real_time(pieces):
                if page.poll() is not None:
                    break
                daemon.stdin.write(block.astype("<f4").tobytes())
        raise EarmarkError("the demo stopped, because the daemon or the page did.")


def _in_real_time(pieces: list[Piece]) -> Iterator[Samples]:
    """Each piece in turn and for ever, as a microphone would hear it."""
    acoustics, rng = Acoustics(variety=6), np.random.default_rng(0)
    heard = [
        _LEVEL * in_room(_level(p.samples), acoustics, rng, snr_db=_QUIET_SNR_DB) for p in pieces
    ]
    due = time.monotonic()
    for samples in cycle(heard):
        for start in range(0, len(samples), _BLOCK):
            yield samples[start : start + _BLOCK]
            due += _BLOCK / RATE_HZ
            time.sleep(max(0, due - time.monotonic()))


def _level(music: Samples) -> Samples:
    return music / np.float32(music.std() + 1e-9)


def _announce(program: str, *arguments: str) -> list[str]:
    """Print a command, and return the words that run it."""
    print(f"\n$ {shlex.join([program, *arguments])}", flush=True)
    # This installation's own commands, although its environment may not be activated.
    places = [sysconfig.get_path("scripts"), str(Path(sys.argv[0]).resolve().parent)]
    return [shutil.which(program, path=os.pathsep.join(places)) or program, *arguments]


@contextmanager
def _running(folder: Path, *words: str) -> Iterator[subprocess.Popen[bytes]]:
    with subprocess.Popen(
        _announce(*words), bufsize=0, stdin=subprocess.PIPE, cwd=folder
    ) as process:
        try:
            yield process
        finally:
            process.terminate()


def _run(folder: Path, program: str, *arguments: str) -> None:
    status = subprocess.run(_announce(program, *arguments), cwd=folder, check=False).returncode
    if status and not (arguments[0] == "identify" and status == EXIT_NO_MATCH):
        raise EarmarkError(f"the demo stopped, because {program} failed.")
