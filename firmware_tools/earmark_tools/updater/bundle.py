"""The bundle's format, and its reader.

    earmark-bundle/
        install              the updater, as a Python zip application
        bundle.json          the format's version, the database's id, and what the device must be
        SHA256SUMS           as `sha256sum --check` reads them
        db/                  the database
        earmark.toml         for a device that has no configuration
        release/wheels/      Earmark and its libraries
        release/systemd/     the units
        release/smoke-test/  two compressed tunes, which the release must export and identify

An updater refuses a later format, which that bundle's own `install` can still read. So a bundle
states the earliest format that can hold it: 1, or 2 if it has no database.
"""

import hashlib
import json
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import IO

from earmark.errors import EarmarkError
from earmark_tools.updater.files import has_content, sha256

FORMAT = 2
TOP = "earmark-bundle"
DESCRIPTION = "bundle.json"
SUMS = "SHA256SUMS"
INSTALLER = "install"
CONFIG = "earmark.toml"
DATABASE = "db/"
RELEASE = "release/"
WHEELS = f"{RELEASE}wheels/"
UNITS = f"{RELEASE}systemd/"
SMOKE_TEST = f"{RELEASE}smoke-test/"
_LARGEST_LISTING_BYTES = 16 << 20

Sums = dict[str, str]  # SHA-256, by path
_Opener = Callable[[str], IO[bytes] | None]  # None for a file that is not there

_SUM_LINE = re.compile(r"([0-9a-f]{64})  ([\w.+!/-]+)", re.ASCII)
_WORD = re.compile(r"\w[\w.+!-]*", re.ASCII)


class Damaged(Exception):
    """Holds the cause alone. Whoever catches it knows which bundle it was."""


@dataclass(frozen=True)
class Release:
    version: str
    arch: str
    python: str
    glibc: str  # the oldest that the wheels run on
    debian: dict[str, str]  # each package that must be there, and the module that it provides


@dataclass(frozen=True)
class Description:
    database: str | None  # its id; None leaves the device its own, if it has one
    release: Release | None  # None in a bundle of a database alone
    files: int  # how many have a checksum, so that a list that was cut short shows

    def encode(self) -> bytes:
        fields = {"format": 1 if self.database else 2, **asdict(self)}
        return json.dumps(fields, indent=2).encode() + b"\n"


class Bundle:
    def __init__(self, opener: _Opener, installed: Path | None) -> None:
        self._opener = opener
        self._installed = installed
        self.description = _decode_description(self.read(DESCRIPTION))
        self.sums = decode_sums(self.read(SUMS))
        if len(self.sums) != self.description.files or DESCRIPTION not in self.sums:
            raise Damaged(f"{SUMS} is incomplete")
        self._check(DESCRIPTION)

    def verify(self) -> None:
        """Check every byte, and every path that unpacking would write to."""
        for name in self.sums:
            self._check(name)
        for name in self.below(WHEELS):
            with self.open(name) as file, zipfile.ZipFile(file) as wheel:
                for member in wheel.namelist():
                    _inside(member.removesuffix("/"))

    def below(self, *prefixes: str) -> Sums:
        return {name: digest for name, digest in self.sums.items() if name.startswith(prefixes)}

    def digest(self, *prefixes: str) -> str:
        """A short name for that part's content."""
        return hashlib.sha256(encode_sums(self.below(*prefixes))).hexdigest()[:12]

    def open(self, name: str) -> IO[bytes]:
        if file := self._opener(name):
            return file
        if self._installed and name not in (DESCRIPTION, SUMS):
            path = self._installed / name
            if has_content(path, self.sums.get(name, "")):
                return path.open("rb")
        raise Damaged(f"{name} is missing")

    def read(self, name: str) -> bytes:
        with self.open(name) as file:
            text = file.read(_LARGEST_LISTING_BYTES + 1)
        if len(text) > _LARGEST_LISTING_BYTES:
            raise Damaged(f"{name} is too large")
        return text

    def _check(self, name: str) -> None:
        with self.open(name) as file:
            if sha256(file) != self.sums[name]:
                raise Damaged(f"{name} does not match its checksum")


@contextmanager
def open_bundle(path: Path, *, installed: Path | None = None) -> Iterator[Bundle]:
    """A folder may leave out what `installed` has already: that is how deploy sends so little."""
    if not path.exists():
        raise EarmarkError(f"there is no bundle at {path}.")
    try:
        with _open_source(path) as opener:
            yield Bundle(opener, installed if path.is_dir() else None)
    except (Damaged, tarfile.TarError, zipfile.BadZipFile) as error:
        cause = "it is not a whole tar file" if isinstance(error, tarfile.TarError) else error
        raise EarmarkError(
            f"{path} is damaged, or is no Earmark bundle ({cause}). Copy it, or make it, again."
        ) from None


def encode_sums(sums: Sums) -> bytes:
    return "".join(f"{sums[path]}  {path}\n" for path in sorted(sums)).encode()


def decode_sums(text: bytes) -> Sums:
    sums = {}
    for number, line in enumerate(text.decode(errors="replace").splitlines(), start=1):
        if not (parsed := _SUM_LINE.fullmatch(line)):
            raise Damaged(f"line {number} of {SUMS} makes no sense")
        sums[_inside(parsed[2])] = parsed[1]
    return sums


def _inside(path: str) -> str:
    """The same path, if it can only lead down from where it starts."""
    if "\\" in path or {"", ".", ".."} & set(path.split("/")):
        raise Damaged(f"the path {path[:80]!r} leaves its folder")
    return path


def _decode_description(text: bytes) -> Description:
    try:
        fields = json.loads(text)
        if fields["format"] > FORMAT:
            raise EarmarkError(
                f"this bundle has format {fields['format']}, and this updater reads up to "
                f"{FORMAT}. Unpack it, and run its own {TOP}/{INSTALLER}."
            )
        release = None
        if given := fields["release"]:
            words = {key: _word(given[key]) for key in ("version", "arch", "python", "glibc")}
            release = Release(**words, debian=dict(given["debian"]))
        is_software_alone = release and fields["database"] is None
        database = None if is_software_alone else _word(fields["database"])
        return Description(database, release, fields["files"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Damaged(f"{DESCRIPTION} makes no sense") from None


def _word(text: str) -> str:
    if not _WORD.fullmatch(text):
        raise ValueError(text)
    return text


@contextmanager
def _open_source(path: Path) -> Iterator[_Opener]:
    if path.is_dir():
        yield partial(_open_in_folder, path.resolve())
        return
    with tarfile.open(path, "r:") as archive:
        members = _plain_files(archive)
        yield lambda name: archive.extractfile(members[name]) if name in members else None


def _open_in_folder(folder: Path, name: str) -> IO[bytes] | None:
    path = folder / name
    if path.is_symlink() or path.resolve() != path:
        raise Damaged(f"{name} leads through a link")
    return path.open("rb") if path.is_file() else None


def _plain_files(archive: tarfile.TarFile) -> dict[str, tarfile.TarInfo]:
    """We never extract a member by its own name, but someone's `tar -x` would."""
    members = {}
    for member in archive:
        top, _, name = _inside(member.name).partition("/")
        if top != TOP:
            raise Damaged(f"{member.name[:80]!r} is outside {TOP}/")
        if member.isfile():
            members[name] = member
        elif not member.isdir():
            raise Damaged(f"{member.name[:80]!r} is a link or a device")
    return members
