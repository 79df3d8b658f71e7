"""Keeps glibc's allocator from holding on to memory. Elsewhere these do nothing."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
# Above the search's everyday arrays: mapping those afresh each time costs half as much CPU again.
_LARGE_BYTES = 1 << 20
_SPARE_BYTES = 4 << 20


def keep_small() -> None:
    """Call this before any thread starts."""
    _call("mallopt", _M_ARENA_MAX, 1)  # or each thread hoards what it has freed
    # Left alone, this rises to the largest block yet freed, which is the model file.
    _call("mallopt", _M_MMAP_THRESHOLD, _LARGE_BYTES)
    _call("mallopt", _M_TRIM_THRESHOLD, _SPARE_BYTES)


def give_back() -> None:
    """Return freed memory to the system, after something that needed much of it."""
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
