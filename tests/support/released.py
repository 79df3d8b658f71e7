"""Earmark 0.1.0 itself, built from this repository's history, to test updates and rollbacks."""

import io
import os
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import pytest
import soundfile

from tests.released import FIXTURES

COMMIT = "073e373d8d5d"
CHECKOUT = Path(__file__).parents[2]
# For a .pth file. Python reads no further one in these folders, and so never finds the checkout.
LIBRARIES = "\n".join(path for path in sys.path if path.endswith("site-packages"))


@dataclass(frozen=True)
class Release:
    """An environment with the release's own code, over the libraries that the tests run on.

    Give it FLAC, such as `flac_clip`: its other decoder does not work with PyAV 19.
    """

    folder: Path

    @property
    def bin(self):
        return self.folder / "bin"

    @property
    def env(self):
        """Its commands come first on the PATH, and its deprecations are past mending."""
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        return env | {"PATH": f"{self.bin}{os.pathsep}{env['PATH']}", "PYTHONWARNINGS": "ignore"}

    def run(self, program, *words, status=0, **options):
        """Run `earmark`, `export-db`, `earmark-train`, `earmark-tools` or `python`."""
        command = [self.bin / program, *map(str, words)]
        done = subprocess.run(command, env=self.env, capture_output=True, text=True, **options)
        assert done.returncode == status, done.stderr
        return done


def install_release(folder):
    archive = subprocess.run(["git", "-C", CHECKOUT, "archive", COMMIT], capture_output=True)
    if archive.returncode:
        pytest.skip(f"the checkout lacks commit {COMMIT}: run `git fetch --unshallow`")
    source = folder / "source"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(source)
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=source, capture_output=True, check=True)

    release = Release(folder / "venv")
    venv.create(release.folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": release.folder}))
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(packages)
    (packages / "libraries.pth").write_text(LIBRARIES)
    for script in metadata.Distribution.at(next(packages.glob("*.dist-info"))).entry_points:
        (release.bin / script.name).write_text(
            f"#!{release.bin}/python\nimport sys\nfrom {script.module} import {script.attr}\n"
            f"if __name__ == '__main__':\n    sys.exit({script.attr}())\n"
        )
        (release.bin / script.name).chmod(0o755)
    return release


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    return install_release(tmp_path_factory.mktemp("released"))


@pytest.fixture
def flac_clip(tmp_path):
    """The released clip, alone in a folder."""
    (path := tmp_path / "music/clip.flac").parent.mkdir()
    soundfile.write(path, *soundfile.read(FIXTURES / "clip.ogg"))
    return path
