"""Runs other programs, and tells the person what is going on."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from earmark.errors import EarmarkError
from earmark.text import printable

_TIMEOUT_S = 1800  # the longest step reads a whole database from an SD card
_LINES_QUOTED = 4


def run(program: Path | str, *arguments: Path | str) -> str:
    """Return its output. If it fails, raise with its last words."""
    # The caller's own Python settings, configuration and daemon must play no part.
    environment = {"PATH": os.defpath, "HOME": "/nonexistent", "LC_ALL": "C.UTF-8"}
    name = Path(program).name
    try:
        done = subprocess.run(
            [program, *arguments],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=environment,
            cwd="/",
            timeout=_TIMEOUT_S,
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        raise EarmarkError(f"{name} did not run: {error}") from None
    if done.returncode:
        tails = (text.splitlines()[-_LINES_QUOTED:] for text in (done.stdout, done.stderr))
        last_words = "\n".join(line for tail in tails for line in tail)
        raise EarmarkError(last_words or f"{name} ended with status {done.returncode}")
    return done.stdout


def say(progress: str) -> None:
    with suppress(OSError):  # an update outlives the connection that started it
        print(printable(progress), file=sys.stderr, flush=True)
