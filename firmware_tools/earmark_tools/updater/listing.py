"""The bundle's format: what its files are called, its description and its checksums."""

import hashlib
import json
import re
from dataclasses import asdict, dataclass
from typing import IO

from earmark.errors import EarmarkError

FORMAT = 1
TOP = "earmark-bundle"
DESCRIPTION = "bundle.json"
SUMS = "SHA256SUMS"
INSTALLER = "install"
CONFIG = "earmark.toml"
DATABASE = "db/"
RELEASE = "release/"
WHEELS = f"{RELEASE}wheels/"
UNITS = f"{RELEASE}systemd/"
LARGEST_LISTING_BYTES = 16 << 20

Sums = dict[str, str]  # SHA-256, by path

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
    database: str  # its id
    release: Release | None  # None in a bundle of a database alone
    files: int  # how many have a checksum, so that a list that was cut short shows

    def encode(self) -> bytes:
        return json.dumps({"format": FORMAT, **asdict(self)}, indent=2).encode() + b"\n"


def decode_description(text: bytes) -> Description:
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
        return Description(_word(fields["database"]), release, fields["files"])
    except (ValueError, LookupError, TypeError, RecursionError):
        raise Damaged(f"{DESCRIPTION} makes no sense") from None


def encode_sums(sums: Sums) -> bytes:
    """As `sha256sum --check` reads them."""
    return "".join(f"{sums[path]}  {path}\n" for path in sorted(sums)).encode()


def decode_sums(text: bytes) -> Sums:
    sums = {}
    for number, line in enumerate(text.decode(errors="replace").splitlines(), start=1):
        if not (parsed := _SUM_LINE.fullmatch(line)):
            raise Damaged(f"line {number} of {SUMS} makes no sense")
        sums[inside(parsed[2])] = parsed[1]
    return sums


def inside(path: str) -> str:
    """The same path, if it can only lead down from where it starts."""
    if "\\" in path or {"", ".", ".."} & set(path.split("/")):
        raise Damaged(f"the path {path[:80]!r} leaves its folder")
    return path


def sha256(file: IO[bytes]) -> str:
    digest = hashlib.sha256()
    while block := file.read(1 << 20):
        digest.update(block)
    return digest.hexdigest()


def _word(text: str) -> str:
    if not _WORD.fullmatch(text):
        raise ValueError(text)
    return text
