"""Gathers what goes into a bundle."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO

from earmark import __version__
from earmark.database.manifest import MANIFEST, read_manifest
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark_tools.bundle import own_code
from earmark_tools.bundle.wheels import Target, device_requirements, glibc_needed
from earmark_tools.updater import listing
from earmark_tools.updater.listing import Description, Release

DEBIAN_PACKAGES = {"python3-pyaudio": "pyaudio"}  # it has no wheel for Linux


@dataclass
class Contents:
    database: str
    files: dict[str, bytes | Path] = field(repr=False)
    release: Release | None = None

    def open(self, name: str) -> IO[bytes]:
        content = self.files[name]
        return content.open("rb") if isinstance(content, Path) else io.BytesIO(content)

    def add_release(self, target: Target, wheels: list[Path], *, config: bytes) -> None:
        name, wheel = own_code.device_wheel(device_requirements(target))
        self.files |= {listing.WHEELS + name: wheel, listing.CONFIG: config}
        self.files |= {listing.WHEELS + path.name: path for path in wheels}
        self.files |= {listing.UNITS + name: text for name, text in own_code.units().items()}
        glibc = glibc_needed(wheels)
        self.release = Release(__version__, target.arch, target.python, glibc, DEBIAN_PACKAGES)

    def seal(self) -> None:
        """Describe the files, and add their checksums."""
        self.files.pop(listing.SUMS, None)
        count = len({*self.files, listing.DESCRIPTION})
        self.files[listing.DESCRIPTION] = Description(self.database, self.release, count).encode()
        sums = {}
        for name in self.files:
            with self.open(name) as file:
                sums[name] = listing.sha256(file)
        self.files[listing.SUMS] = listing.encode_sums(sums)


def database_contents(folder: Path) -> Contents:
    """The installer, and the files that the manifest lists: nothing else in the folder travels."""
    manifest = read_manifest(folder)
    files: dict[str, bytes | Path] = {
        listing.INSTALLER: own_code.installer(),
        listing.DATABASE + MANIFEST: (folder / MANIFEST).read_bytes(),
    }
    if damage := verify_database(folder):
        raise EarmarkError(next(iter(damage.values())))
    files |= {listing.DATABASE + file.path: folder / file.path for file in manifest.files}
    return Contents(manifest.id, files)
