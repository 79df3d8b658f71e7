"""The two places where a clip can be identified: this process, or a running daemon."""

import io
import sys
import wave
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from earmark.audio.files import beginning
from earmark.search.calibration import Sensitivity
from earmark.text import printable
from earmark.units import RATE_HZ, Samples

MatchJson = dict[str, Any]
Identify = Callable[[Iterable[Samples]], MatchJson | None]

_LONGEST_SENT_S = 60


@contextmanager
def in_database(folder: Path, sensitivity: Sensitivity) -> Iterator[Identify]:
    from earmark.database.reader import Database
    from earmark.search.recogniser import Recogniser

    with Database(folder) as database:
        recogniser = Recogniser(database, sensitivity=sensitivity)

        def identify(chunks: Iterable[Samples]) -> MatchJson | None:
            match = recogniser.identify(chunks)
            return asdict(match) if match else None

        yield identify
        for problem in database.problems:
            print(printable(f"earmark: {problem}"), file=sys.stderr)


@contextmanager
def in_daemon(socket_path: Path) -> Iterator[Identify]:
    """Clips are decoded here, so that their size is small and the daemon loads no decoder."""
    from earmark.daemon import client

    def identify(chunks: Iterable[Samples]) -> MatchJson | None:
        samples = beginning(chunks, seconds=_LONGEST_SENT_S)
        return client.identify(socket_path, _to_wav(samples)) if len(samples) else None

    yield identify


def _to_wav(samples: Samples) -> bytes:
    peak = max(float(np.abs(samples).max()), 1e-4)  # quiet audio would not survive in 16 bits
    buffer = io.BytesIO()
    with wave.open(buffer, "wb") as file:
        file.setnchannels(1)
        file.setsampwidth(2)
        file.setframerate(RATE_HZ)
        file.writeframes(np.round(samples / peak * 32767).astype(np.int16).tobytes())
    return buffer.getvalue()
