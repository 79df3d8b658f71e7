"""Reads MP3 and AAC as far as their MDCT coefficients, and synthesises only the low band.

    packets ─▶ parser ─▶ spectra ─▶ mix ─▶ filterbank ─▶ the usual conditioner

It is an optimisation and no more: whatever it does not fully understand goes to FFmpeg.
"""

from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import TypeVar

from earmark.audio.files import stream_file
from earmark.units import Samples
from earmark_export.bitstream.declined import DeclinedError

Result = TypeVar("Result")


def read(
    path: Path, consume: Callable[[Iterator[Samples]], Result], on_progress: Callable[[], None]
) -> tuple[Result, bool]:
    """Give a file's samples to `consume`. Return its result, and whether the reader made them.

    Damage can lie anywhere, so `consume` may be interrupted, and is then called anew.
    """
    if find_spec("numba"):
        from earmark_export.bitstream.reader import stream_low_band

        try:
            return consume(stream_low_band(path, on_progress)), True
        except DeclinedError:
            pass
    return consume(stream_file(path)), False
