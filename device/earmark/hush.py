"""Keeps a C library's chatter off the terminal."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_STDERR = 2
_lock = threading.RLock()


@contextmanager
def hushed() -> Iterator[None]:
    """Discard whatever any thread writes to stderr meanwhile, so keep it brief."""
    if sys.stderr is None:  # the process was started without one
        yield
        return
    with _lock, Path(os.devnull).open("wb") as nowhere:
        sys.stderr.flush()
        saved = os.dup(_STDERR)
        os.dup2(nowhere.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(saved, _STDERR)
            os.close(saved)
