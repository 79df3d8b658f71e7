"""Verifies a database in a child process, which takes neither the daemon's memory nor its GIL."""

import os
import subprocess
import sys
from pathlib import Path

from earmark.errors import EarmarkError

_NICENESS = 5


def verify_in_child(folder: Path) -> None:
    """Raise an EarmarkError that names the first thing wrong with the database."""
    command = [sys.executable, "-P", "-m", __name__, os.fspath(folder)]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=False)
    if done.stdout or done.returncode:
        raise EarmarkError(os.fsdecode(done.stdout) or f"the check of {folder} did not finish.")


def _first_fault(folder: Path) -> str:
    from earmark.database.verify import verify_database

    try:
        return next(iter(verify_database(folder).values()), "")
    except (EarmarkError, OSError) as error:
        return str(error)


if __name__ == "__main__":
    os.nice(_NICENESS)
    sys.stdout.buffer.write(os.fsencode(_first_fault(Path(sys.argv[1]))))
