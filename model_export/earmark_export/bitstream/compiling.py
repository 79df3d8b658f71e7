"""How the parsers are compiled, and where the machine code is kept."""

import hashlib
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Nothing compiled here allocates, so nothing need count references. Nor is anything divided by 0.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}
_SOURCES = (".py", ".txt")


def compiled(function: Function) -> Function:
    """For a function that only compiled code calls, and takes in whole."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def kernel(function: Function) -> Function:
    """For a function that Python calls. It is compiled once, with all that it calls.

    numba caches it beside this file or, if that is read-only, in the user's cache folder.
    """
    function.__qualname__ += f"_{_edition()}"  # which names the file in the cache
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # there is nowhere to write
        return cast(Function, numba.njit(**_OPTIONS)(function))


def _edition() -> str:
    """By itself numba would miss a change in another module, a table, or its bounds checking."""
    files = sorted(path for path in Path(__file__).parent.rglob("*") if path.suffix in _SOURCES)
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files))
    digest.update(b"checked" if cast(Any, numba.config).BOUNDSCHECK else b"")
    return digest.hexdigest()[:12]


def reporting(on_progress: Callable[[], None]) -> AbstractContextManager[Any]:
    """Keeps a worker that is compiling on a slow machine from being taken for hung."""

    class Reporter(event.Listener):
        def on_start(self, _: Any) -> None:
            on_progress()

        on_end = on_start

    return event.install_listener("numba:run_pass", Reporter())
