"""Checks a database in a child process, which takes neither the daemon's memory nor its GIL."""

import contextlib
import os
import subprocess
import sys
from pathlib import Path

from earmark.database.manifest import read_manifest
from earmark.errors import EarmarkError, explain

_LEAST_DEADLINE_S = 30.0
_SLOWEST_BYTES_PER_S = 2e6  # a tenth of what an SD card reads
_NICENESS = 5


def verify_in_child(folder: Path) -> None:
    """Raise an EarmarkError that names the first thing wrong with the database."""
    size = sum(file.size for file in read_manifest(folder).files)
    deadline_s = _LEAST_DEADLINE_S + size / _SLOWEST_BYTES_PER_S
    command = [sys.executable, "-P", "-m", __name__, os.fspath(folder)]
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE)
    try:
        fault, _ = child.communicate(timeout=deadline_s)
    except subprocess.TimeoutExpired:
        child.kill()
        with contextlib.suppress(subprocess.TimeoutExpired):  # a stuck disk delays even a kill
            child.communicate(timeout=1)
        raise EarmarkError(
            f"the check of {folder} did not finish in {deadline_s:.0f} s. Is its disk failing?"
        ) from None
    if fault or child.returncode:
        raise EarmarkError(os.fsdecode(fault) or f"the check of {folder} did not finish.")


def _first_fault(folder: Path) -> str:
    from earmark.database.verify import verify_database

    try:
        return next(iter(verify_database(folder).values()), "")
    except (EarmarkError, OSError) as error:
        return explain(error)


if __name__ == "__main__":
    os.nice(_NICENESS)
    sys.stdout.buffer.write(os.fsencode(_first_fault(Path(sys.argv[1]))))
