"""Gathers what goes into a bundle, and writes it. The same contents always give the same bytes."""

import io
import os
import shutil
import sys
import tarfile
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

import earmark
import earmark_tools
from earmark.config import schema
from earmark.config.document import read_document
from earmark.config.loading import TEMPLATE
from earmark.database.manifest import MANIFEST, read_manifest
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark.paths import SERVICE_CONFIG
from earmark_tools.bundle import wheels
from earmark_tools.updater import bundle
from earmark_tools.updater.files import sha256

DEBIAN_PACKAGES = {"python3-pyaudio": "pyaudio"}  # it has no wheel for Linux

_DEVICE = Path(earmark.__file__).parent
_TOOLS = Path(earmark_tools.__file__).parent
# The updater borrows these, which need nothing but the standard library.
_BORROWED = ("__init__.py", "errors.py", "text.py", "cli/__init__.py", "cli/main.py")
_INSTALLER_MAIN = b"""\
import sys

if sys.version_info < (3, 11):
    sys.stderr.write("Earmark needs Python 3.11 or later, as in Raspberry Pi OS bookworm.\\n")
    sys.exit(2)

from earmark_tools.updater.command import start

sys.exit(start())
"""
_MODES = {bundle.INSTALLER: 0o755, bundle.CONFIG: 0o600}
_NEW_YEAR_2020 = 1_577_836_800  # tar warns of 1970, and of dates after a Pi's stale clock


@dataclass
class Contents:
    files: dict[str, bytes | Path] = field(
        default_factory=lambda: {bundle.INSTALLER: installer()}, repr=False
    )
    database: str | None = None
    release: bundle.Release | None = None

    def add_database(self, folder: Path) -> None:
        """Only what the manifest lists, covers included: nothing else in the folder travels."""
        manifest = read_manifest(folder)
        self.database = manifest.id
        self.files[bundle.DATABASE + MANIFEST] = (folder / MANIFEST).read_bytes()
        if damage := verify_database(folder):
            raise EarmarkError(next(iter(damage.values())))
        self.files |= {bundle.DATABASE + file.path: folder / file.path for file in manifest.files}

    def add_release(self, target: wheels.Target, *, config: bytes, downloads: Path) -> None:
        """The folder `downloads` must last until the bundle is written."""
        print(f"Fetching wheels for {target}", file=sys.stderr)
        libraries = wheels.fetch_wheels(target, downloads)
        name, wheel = wheels.own_wheel(target)
        tunes = (_TOOLS / "bundle/smoke-test").iterdir()
        self.files |= {bundle.WHEELS + name: wheel, bundle.CONFIG: config}
        self.files |= {bundle.WHEELS + path.name: path for path in libraries}
        self.files |= {bundle.UNITS + name: text for name, text in units().items()}
        self.files |= {bundle.SMOKE_TEST + path.name: path for path in tunes}
        version, glibc = earmark.__version__, wheels.glibc_needed(libraries)
        self.release = bundle.Release(version, target.arch, target.python, glibc, DEBIAN_PACKAGES)

    def write_archive(self, path: Path, *, private: bool = False) -> None:
        """It is not compressed: wheels are already, and fingerprints hardly shrink."""
        self._add_checksums()
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".earmark-") as folder:
            draft = Path(folder, "bundle.tar")
            with tarfile.open(draft, "w") as archive:
                for name in sorted(self.files):
                    with self._open(name) as file:
                        member = tarfile.TarInfo(f"{bundle.TOP}/{name}")
                        member.size = file.seek(0, os.SEEK_END)
                        member.mode = _MODES.get(name, 0o644)
                        member.mtime = _NEW_YEAR_2020
                        file.seek(0)
                        archive.addfile(member, file)
            if private:
                draft.chmod(0o600)
            draft.replace(path)

    def write_folder(self, folder: Path) -> None:
        self._add_checksums()
        for name in self.files:
            with self._open(name) as file:
                copy_into(folder / name, file)

    def _add_checksums(self) -> None:
        self.files.pop(bundle.SUMS, None)
        count = len({*self.files, bundle.DESCRIPTION})
        description = bundle.Description(self.database, self.release, count)
        self.files[bundle.DESCRIPTION] = description.encode()
        sums = {}
        for name in self.files:
            with self._open(name) as file:
                sums[name] = sha256(file)
        self.files[bundle.SUMS] = bundle.encode_sums(sums)

    def _open(self, name: str) -> IO[bytes]:
        content = self.files[name]
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)


def copy_into(path: Path, source: IO[bytes]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as copy:
        shutil.copyfileobj(source, copy)


def checked_config(path: Path | None) -> bytes:
    """Only its keys and their types: the files that it names are on the device."""
    path = path or TEMPLATE
    try:
        schema.check(read_document(path), folder=SERVICE_CONFIG.parent)
    except EarmarkError as error:
        raise EarmarkError(f"{path}: {error}") from None
    return path.read_bytes()


def installer() -> bytes:
    """The updater, as one file that Python runs."""
    files = {f"earmark/{name}": (_DEVICE / name).read_bytes() for name in _BORROWED}
    for path in (_TOOLS / "__init__.py", *(_TOOLS / "updater").glob("*.py")):
        files[f"earmark_tools/{path.relative_to(_TOOLS).as_posix()}"] = path.read_bytes()
    files["__main__.py"] = _INSTALLER_MAIN
    return b"#!/usr/bin/env python3\n" + wheels.reproducible_zip(files)


def units() -> dict[str, bytes]:
    packaged = _TOOLS / "bundle/systemd"
    folder = packaged if packaged.is_dir() else _TOOLS.parents[1] / "systemd"
    paths = [*folder.glob("*.service"), *folder.glob("*.sysusers")]
    # A checkout on Windows may have changed the line endings.
    return {path.name: path.read_text(encoding="utf-8").encode() for path in paths}
