"""Builds the yardstick's library, queries and stream from three Debian music packages."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import soundfile

from benchmarks.yardstick import scenes
from benchmarks.yardstick.venues import write_venues

PACKAGES = ("wesnoth-1.16-music", "singularity-music", "drascula-music")
SHORTEST_TRACK_S = 45


def debian_tracks(package: str, folder: Path) -> dict[str, Path]:
    """Unpack one Debian package under `folder`; return its full-length tracks by a unique name."""
    root = folder / package
    if not root.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            subprocess.run(["apt-get", "-qq", "download", package], cwd=scratch, check=True)
            subprocess.run(["dpkg", "-x", next(Path(scratch).glob("*.deb")), root], check=True)
        for archive in list(root.rglob("*.pk3")):
            shutil.unpack_archive(archive, archive.with_suffix(""), "zip")
    return {
        f"{package.split('-')[0]}-{path.name}": path
        for path in sorted(root.rglob("*"))
        if path.suffix in (".ogg", ".opus")
        and not path.is_symlink()
        and soundfile.info(path).duration >= SHORTEST_TRACK_S
    }


def write_corpus(out: Path, known: dict, unknown: list, stage: scenes.Stage, clips: int) -> None:
    (out / "library").mkdir(parents=True, exist_ok=True)
    for name, path in known.items():
        shutil.copyfile(path, out / "library" / name)
    audio = {name: scenes.load(path) for name, path in known.items()}
    truth = scenes.write_set(out, stage, audio, [scenes.load(path) for path in unknown], clips)
    truth["library_minutes"] = sum(map(len, audio.values())) / scenes.RATE / 60
    (out / "truth.json").write_text(json.dumps(truth))


def split_tracks(out: Path) -> tuple[dict[str, Path], list[Path]]:
    """The library's tracks by name, and the unknown ones."""
    tracks: dict[str, Path] = {}
    for package in PACKAGES:
        tracks |= debian_tracks(package, out / "packages")
    split = json.loads(Path(__file__).with_name("split.json").read_text())
    unknown, left_out = set(split["unknown"]), set(split["left_out"])
    known = {name: path for name, path in tracks.items() if name not in unknown | left_out}
    return known, [tracks[name] for name in sorted(unknown)]


def prepare(out: Path, acoustics: Path) -> None:
    write_corpus(out, *split_tracks(out), scenes.Stage(acoustics, seed=1), clips=200)


def prepare_venues(out: Path, acoustics: Path) -> None:
    write_venues(out, split_tracks(out)[1], scenes.Stage(acoustics, seed=3), clips=100)
