"""Has export-db make the database of the learned records, and knows when that is owed."""

import contextlib
import glob
import os
import shutil
import subprocess
import sys
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from earmark import paths
from earmark.database.manifest import MANIFEST, read_manifest
from earmark.disk import locked, set_marker
from earmark.errors import EarmarkError
from earmark.learning.records import Records
from earmark.text import printable

_TAKEN = "a record is being learned or changed already. Try again when that is done."
_UP_TO_DATE = ".exported"  # removed before each change, which even a full disk allows


@contextlib.contextmanager
def changing(records: Records) -> Iterator[None]:
    """One change at a time, by whichever process."""
    if os.path.lexists(records.database) and not records.music.is_dir():
        raise EarmarkError(
            f"{records.database} is not a database of learned records, and would be replaced. "
            "Choose another folder."
        )
    with locked(records.folder / ".lock", if_taken=_TAKEN):
        yield


def owe_export(records: Records) -> None:
    """Call before a change, so that one that is cut off is exported later."""
    set_marker(records.folder / _UP_TO_DATE, present=False)


def is_export_owed(records: Records) -> bool:
    return os.access(records.music, os.F_OK) and not os.access(
        records.folder / _UP_TO_DATE, os.F_OK
    )


def export(records: Records, databases: Sequence[Path]) -> list[str]:
    """With the model of the first of `databases`. Returns what was found wrong in the files."""
    sides = records.sides()
    bare = sorted(records.audio_files() - {side.audio for side in sides})
    # A catalogue keeps the tracks of a folder that has gone, so a moved or copied one starts anew.
    catalogue = f"catalogue-{zlib.crc32(os.fsencode(records.music.resolve())):08x}.sqlite"
    for file in records.folder.glob("catalogue-????????.sqlite*"):
        if not (sides and file.name.startswith(catalogue)):
            file.unlink()
    run = partial(_run_export_db, records, records.folder / catalogue, databases)
    complaints = run(bare) if sides else []
    # Without its sheet a side is taken for one track, with its lead-in and its gaps.
    ignored = "".join(line for line in complaints if line.startswith("ignored "))
    faulty = [side for side in sides if f"ignored {printable(side.id)}.cue:" in ignored]
    if len(faulty) == len(sides):  # export-db would take an empty folder for an unmounted drive
        (records.database / MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(records.database, ignore_errors=True)
    elif faulty:
        run([*bare, *(side.audio for side in faulty)])
    set_marker(records.folder / _UP_TO_DATE, present=True)
    complaints += [f"{side.id} is left out until its sheet is mended." for side in faulty]
    return complaints + [f"{_place(file)} is left out, as no sheet names it." for file in bare]


def _place(file: Path) -> str:
    return f"{file.parent.name}/{file.name}"


def _run_export_db(
    records: Records, catalogue: Path, databases: Sequence[Path], left_out: Sequence[Path]
) -> list[str]:
    music = records.music.resolve()
    command: list[str | Path] = [sys.executable, "-P", "-m", "earmark_export", music]
    command += ["--output", records.database.absolute(), "--catalogue", catalogue.absolute()]
    command += ["--jobs", "1", "--clear-excludes"]
    command += [f"--exclude={glob.escape(_place(file))}" for file in left_out]
    if main := next(filter(paths.has_database, databases), None):
        command += ["--model", main.absolute() / read_manifest(main).having("model")[0].path]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace"
    )
    if done.returncode:
        cause = (done.stderr.strip().splitlines() or ["it was stopped."])[-1]
        raise EarmarkError(f"the files are kept, but the database is not up to date: {cause}")
    place = f"{music}{os.sep}"
    return [line.replace(place, "") for line in done.stdout.splitlines() if place in line]
