"""Keeps glibc's allocator from holding on to memory. Elsewhere these do nothing."""

import ctypes
import gc
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_LARGE_BYTES = 512 << 10
_SPARE_BYTES = 1 << 20  # with less, the heap shrinks and grows at every block, which costs CPU


def keep_small() -> None:
    """Call this before any thread starts."""
    _call("mallopt", _M_ARENA_MAX, 1)  # or each thread hoards what it has freed
    # Left alone, this rises to the largest block yet freed, which is the model file.
    _call("mallopt", _M_MMAP_THRESHOLD, _LARGE_BYTES)
    _call("mallopt", _M_TRIM_THRESHOLD, _SPARE_BYTES)


def give_back() -> None:
    """Return freed memory to the system, after something that needed much of it."""
    gc.collect()
    _call("malloc_trim", 0)


def _call(name: str, *arguments: int) -> None:
    if sys.platform == "linux" and (function := getattr(ctypes.CDLL(None), name, None)):
        function(*arguments)
