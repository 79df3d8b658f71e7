"""A bundle, as the device sees it."""

import hashlib
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from earmark.errors import EarmarkError
from earmark_tools.updater import listing
from earmark_tools.updater.files import has_content
from earmark_tools.updater.listing import DESCRIPTION, SUMS, WHEELS, Damaged, Sums
from earmark_tools.updater.sources import Opener, open_source


@contextmanager
def open_bundle(path: Path, *, installed: Path | None = None) -> Iterator["Bundle"]:
    """A folder may leave out what `installed` has already: that is how deploy sends so little."""
    if not path.exists():
        raise EarmarkError(f"there is no bundle at {path}.")
    try:
        with open_source(path) as opener:
            yield Bundle(opener, installed if path.is_dir() else None)
    except (Damaged, tarfile.TarError, zipfile.BadZipFile) as error:
        cause = "it is not a whole tar file" if isinstance(error, tarfile.TarError) else error
        raise EarmarkError(
            f"{path} is damaged, or is no Earmark bundle ({cause}). Copy it, or make it, again."
        ) from None


class Bundle:
    def __init__(self, opener: Opener, installed: Path | None) -> None:
        self._opener = opener
        self._installed = installed
        self.description = listing.decode_description(self.read(DESCRIPTION))
        self.sums = listing.decode_sums(self.read(SUMS))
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
                    listing.inside(member.removesuffix("/"))

    def below(self, *prefixes: str) -> Sums:
        return {name: digest for name, digest in self.sums.items() if name.startswith(prefixes)}

    def digest(self, *prefixes: str) -> str:
        """A short name for that part's content."""
        return hashlib.sha256(listing.encode_sums(self.below(*prefixes))).hexdigest()[:12]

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
            text = file.read(listing.LARGEST_LISTING_BYTES + 1)
        if len(text) > listing.LARGEST_LISTING_BYTES:
            raise Damaged(f"{name} is too large")
        return text

    def _check(self, name: str) -> None:
        with self.open(name) as file:
            if listing.sha256(file) != self.sums[name]:
                raise Damaged(f"{name} does not match its checksum")
