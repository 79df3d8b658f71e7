"""Everything that is done with one file, wherever it runs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from earmark.audio.files import stream_file
from earmark.errors import EarmarkError
from earmark.fingerprint.framer import Framer
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.similar.timbre import Timbre
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.collection.digest import audio_digest
from earmark_export.collection.tags import Tags, read_tags
from earmark_export.collection.walk import cause_of
from earmark_export.duplicates.sketch import Sketch, Sketcher

_SHORTEST_S = 1.0
_BATCH_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Job:
    model: bytes
    known: frozenset[str]  # digests of audio that need not be decoded


@dataclass(frozen=True)
class Recording:
    duration: float
    rows: Floats
    sketch: Sketch
    timbre: bytes | None


@dataclass(frozen=True)
class Extracted:
    digest: str
    tags: Tags
    recording: Recording | None  # None if the audio was known


@dataclass(frozen=True)
class Skipped:
    cause: str
    may_pass: bool = False  # the fault may be the machine's, so the next run tries again


Outcome = Extracted | Skipped


class Extractor:
    def __init__(self, job: Job, *, on_progress: Callable[[], None]) -> None:
        self._model = Model(job.model)
        self._known = job.known
        self._on_progress = on_progress

    def extract(self, path: Path) -> Outcome:
        try:
            if not path.is_file():
                return Skipped("not a regular file", may_pass=True)
            digest = audio_digest(path, self._on_progress)
            recording = None if digest in self._known else self._decode(path)
            return Extracted(digest, read_tags(path), recording)
        except EarmarkError as error:
            return Skipped(str(error), may_pass=isinstance(error.__cause__, OSError))
        except OSError as error:
            return Skipped(cause_of(error), may_pass=True)
        except Exception as error:  # whatever one file provokes must not end the export
            return Skipped(f"the decoder failed ({error!r})", may_pass=True)

    def _decode(self, path: Path) -> Recording:
        sketcher, timbre = Sketcher(), _OptionalTimbre()
        length = 0

        def chunks() -> Iterator[Samples]:
            nonlocal length
            for chunk in _in_batches(stream_file(path), self._on_progress):
                length += len(chunk)
                timbre.push(chunk)
                yield chunk

        rows = audio_to_rows(self._model, chunks(), on_power=sketcher.push)
        if length < _SHORTEST_S * RATE_HZ:
            raise EarmarkError(f"too short to recognise ({length / RATE_HZ:.2f} seconds)")
        if not np.any(rows):
            raise EarmarkError("silent")
        return Recording(round(length / RATE_HZ, 3), rows, sketcher.finish(), timbre.finish())


def _in_batches(chunks: Iterator[Samples], on_chunk: Callable[[], None]) -> Iterator[Samples]:
    """The stages have a cost for each call, which a decoder's short chunks would multiply."""
    framer = Framer(length=_BATCH_SAMPLES, hop=_BATCH_SAMPLES)
    length = 0
    for chunk in chunks:
        on_chunk()
        length += len(chunk)
        yield from framer.push(chunk)
    if rest := length % _BATCH_SAMPLES:
        yield framer.push(np.zeros(_BATCH_SAMPLES - rest, np.float32))[0, :rest]


class _OptionalTimbre:
    """A track without a timbre is left out of `earmark similar`, but is still recognised."""

    def __init__(self) -> None:
        self._timbre: Timbre | None = Timbre()

    def push(self, samples: Samples) -> None:
        try:
            if self._timbre is not None:
                self._timbre.push(samples)
        except Exception:
            self._timbre = None

    def finish(self) -> bytes | None:
        try:
            return None if self._timbre is None else self._timbre.finish()
        except Exception:
            return None
