"""Reads MP3 and AAC as far as their MDCT coefficients, and synthesises only the low band.

    packets ─▶ parser ─▶ spectra ─▶ mix ─▶ filterbank ─▶ the usual conditioner

It is an optimisation and no more: whatever it does not fully understand goes to FFmpeg.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from earmark.units import Samples
from earmark_export.bitstream.declined import DeclinedError
from earmark_export.bitstream.reader import stream_low_band

Result = TypeVar("Result")


def attempt(
    path: Path, consume: Callable[[Iterator[Samples]], Result], on_progress: Callable[[], None]
) -> Result | None:
    """What `consume` makes of a file's samples, or None if the file is for FFmpeg.

    Damage can lie anywhere, so `consume` may be interrupted and must leave nothing behind.
    """
    if not find_spec("numba"):
        return None
    try:
        return consume(stream_low_band(path, on_progress))
    except DeclinedError:
        return None
