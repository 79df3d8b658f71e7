"""Writes a bundle's tar file. The same contents always give the same bytes."""

import os
import tarfile
import tempfile
from pathlib import Path

from earmark_tools.bundle.contents import Contents
from earmark_tools.updater.listing import CONFIG, INSTALLER, TOP

_MODES = {INSTALLER: 0o755, CONFIG: 0o600}
_NEW_YEAR_2020 = 1_577_836_800  # tar warns of 1970, and of dates after a Pi's stale clock


def write_archive(contents: Contents, path: Path, *, private: bool = False) -> None:
    """It is not compressed: wheels are already, and fingerprints hardly shrink."""
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".earmark-") as folder:
        draft = Path(folder, "bundle.tar")
        with tarfile.open(draft, "w") as archive:
            for name in sorted(contents.files):
                with contents.open(name) as file:
                    member = tarfile.TarInfo(f"{TOP}/{name}")
                    member.size = file.seek(0, os.SEEK_END)
                    member.mode = _MODES.get(name, 0o644)
                    member.mtime = _NEW_YEAR_2020
                    file.seek(0)
                    archive.addfile(member, file)
        if private:
            draft.chmod(0o600)
        draft.replace(path)
