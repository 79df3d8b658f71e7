"""Everything that is done with one file, wherever it runs."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from earmark.audio.files import holds_dts, stream_file
from earmark.errors import EarmarkError
from earmark.fingerprint.framer import Framer
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.similar.timbre import Timbre
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export import bitstream
from earmark_export.collection import cue
from earmark_export.collection.covers import CoverMaker
from earmark_export.collection.cue import Part
from earmark_export.collection.digest import audio_digest
from earmark_export.collection.sheets import Layout
from earmark_export.collection.tags import Embedded, Tags, read_embedded
from earmark_export.collection.walk import Found, cause_of
from earmark_export.duplicates.sketch import Sketch, Sketcher

_SHORTEST_S = 1.0
_RINGING_S = 0.25  # for which filters carry one track's sound into a silent one after it
_BATCH_SAMPLES = 1 << 16
_BEYOND_THE_END = "it begins after the audio has ended"
_OF_ONE_TRACK = ("title", "track_number", "isrc", "recording_mbid")


@dataclass(frozen=True)
class Job:
    """What holds for every file of a run. Audio goes by its digest."""

    model: bytes
    known: frozenset[str]  # need not be decoded
    unusable: Mapping[str, str]  # nor need these, which are no track for the cause given
    unchecked_for_dts: frozenset[str]  # catalogued when DTS in a WAV file was taken for noise
    wants_covers: bool


class Task(NamedTuple):
    file: Found
    digest: str | None  # known if the file itself is unchanged
    layout: Layout | None  # from a sheet beside it


@dataclass(frozen=True)
class Recording:
    duration: float
    rows: Floats
    sketch: Sketch
    timbre: bytes | None


@dataclass
class Extracted:
    digest: str  # of the whole file's audio
    # Each track's digest and tags, by its place in the file. The whole file is 0.
    parts: dict[int, tuple[str, Tags]] = field(default_factory=dict)
    recordings: dict[str, Recording] = field(default_factory=dict)  # those that were not known
    unusable: dict[str, str] = field(default_factory=dict)
    was_misread: bool = False  # what the catalogue has of this audio is wrong
    is_from_bitstream: bool = False  # it was read without a full decode
    cover: bytes | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Skipped:
    cause: str
    may_pass: bool = False  # the fault may be the machine's, so the next run tries again


Outcome = Extracted | Skipped


class Extractor:
    def __init__(self, job: Job, *, on_progress: Callable[[], None]) -> None:
        self._job = job
        self._model = Model(job.model)
        self._covers = CoverMaker()
        self._on_progress = on_progress

    def extract(self, task: Task) -> Outcome:
        try:
            if not task.file.path.is_file():
                return Skipped("not a regular file", may_pass=True)
            return self._extract(task)
        except EarmarkError as error:
            return Skipped(str(error), may_pass=isinstance(error.__cause__, OSError))
        except OSError as error:
            return Skipped(cause_of(error), may_pass=True)
        except Exception as error:  # whatever one file provokes must not end the export
            return Skipped(f"the decoder failed ({error!r})", may_pass=True)

    def _extract(self, task: Task) -> Extracted:
        path = task.file.path
        result = Extracted(task.digest or audio_digest(path, self._on_progress))
        result.was_misread = result.digest in self._job.unchecked_for_dts and holds_dts(path)
        embedded = read_embedded(path)
        tags = embedded.tags
        for layout in _layouts(task, embedded, result.notes):
            if layout.parts[0].is_whole_file:
                tags = layout.parts[0].tags | tags
                break
            if self._divide(path, layout, tags, result):
                break
        if not result.parts:
            (cause,) = self._measure(path, {result.digest: Part(0, None, {})}, result)
            if cause:
                raise EarmarkError(cause)
            result.parts[0] = result.digest, tags
        if self._job.wants_covers:
            pictures = (picture for picture, _ in task.file.pictures)
            result.cover, notes = self._covers.choose(path, embedded.front_cover, pictures)
            result.notes += notes
        return result

    def _divide(self, path: Path, layout: Layout, tags: Tags, result: Extracted) -> bool:
        """Whether the layout fits the audio. If so, the result now has its tracks."""
        parts = {_part_digest(result.digest, part): part for part in layout.parts}
        causes = self._measure(path, parts, result)
        result.unusable |= {one: cause for one, cause in zip(parts, causes, strict=True) if cause}
        # A chapter that is left over is common. A sheet's track means that it is for other audio.
        if _BEYOND_THE_END in causes and (late := layout.parts[causes.index(_BEYOND_THE_END)]).line:
            misfit = cue.SheetError(late.line, f"a track begins after the end of {path.name}")
            result.notes.append(ignored(layout.origin, misfit))
            return False
        of_album = {"album": tags["title"]} if "title" in tags else {}
        of_album |= {name: value for name, value in tags.items() if name not in _OF_ONE_TRACK}
        for place, ((digest, part), cause) in enumerate(zip(parts.items(), causes, strict=True), 1):
            if cause:
                number = part.tags.get("track_number", place)
                result.notes.append(f"skipped {path}, track {number}: {cause}")
            else:
                result.parts[place] = digest, of_album | part.tags
        return bool(result.parts)

    def _measure(
        self, path: Path, parts: Mapping[str, Part], result: Extracted
    ) -> list[str | None]:
        """Decode the new parts in one pass. Return, for each that is no track, the cause."""
        causes = {one: self._job.unusable.get(one) or result.unusable.get(one) for one in parts}
        new = {
            digest: part
            for digest, part in parts.items()
            if result.was_misread or not (causes[digest] or digest in self._job.known)
        }

        def measure_each(chunks: Iterator[Samples]) -> list[Recording | str]:
            cutter = _Cutter(chunks, self._on_progress)
            return [self._measure_one(cutter.cut(*_samples_of(part))) for part in new.values()]

        measured = bitstream.attempt(path, measure_each, self._on_progress) if new else []
        result.is_from_bitstream |= bool(measured)
        if measured is None:
            measured = measure_each(stream_file(path))
        for digest, found in zip(new, measured, strict=True):
            if isinstance(found, str):
                causes[digest] = found
            else:
                causes[digest], result.recordings[digest] = None, found
        return list(causes.values())

    def _measure_one(self, chunks: Iterator[Samples]) -> Recording | str:
        sketcher, timbre = Sketcher(), _OptionalTimbre()
        length = sounding = 0

        def batches() -> Iterator[Samples]:
            nonlocal length, sounding
            for batch in _in_batches(chunks):
                length += len(batch)
                sounding += int(np.count_nonzero(batch))
                timbre.push(batch)
                yield batch

        rows = audio_to_rows(self._model, batches(), on_power=sketcher.push)
        if not length:
            return _BEYOND_THE_END
        if length < _SHORTEST_S * RATE_HZ:
            return f"too short to recognise ({length / RATE_HZ:.2f} seconds)"
        if sounding < _RINGING_S * RATE_HZ or not np.any(rows):
            return "silent, or nothing but noise"
        return Recording(round(length / RATE_HZ, 3), rows, sketcher.finish(), timbre.finish())


def ignored(origin: object, cause: object) -> str:
    """The summary's line for a sheet, or chapters, that cannot be used."""
    return f"ignored {origin}: {cause}"


def _layouts(task: Task, embedded: Embedded, notes: list[str]) -> Iterator[Layout]:
    """Every account of the file's tracks, the easiest for its owner to correct first."""
    path = task.file.path
    if task.layout:
        yield task.layout

    def sheet_in_a_tag() -> Sequence[Part]:
        files = [
            file
            for text in embedded.fields.get("cuesheet", ())[:1]
            for file in cue.parse_sheet(text)
        ]
        own = [file for file in files if len(files) == 1 or Path(file.name).stem == path.stem]
        if not own and (images := [file for file in files if len(file.parts) > 1]):
            raise cue.SheetError(images[0].line, "it names several files, and not this one")
        return own[0].parts if own else ()

    for origin, read in [
        (f"the cue sheet in {path}", sheet_in_a_tag),
        (f"the chapters of {path}", lambda: cue.chapters_to_parts(embedded.chapters)),
        (f"the cue sheet in {path}", lambda: cue.read_flac_cuesheet(path)),
    ]:
        try:
            parts = read()
        except EarmarkError as error:
            notes.append(ignored(origin, error))
        else:
            yield from [Layout(origin, parts)] if parts else ()


def _samples_of(part: Part) -> tuple[int, int | None]:
    stop = None if part.stop_s is None else round(part.stop_s * RATE_HZ)
    return round(part.start_s * RATE_HZ), stop


def _part_digest(digest: str, part: Part) -> str:
    """Its tags play no part, so correcting a sheet's titles keeps the ids."""
    start, stop = _samples_of(part)
    return hashlib.sha256(f"{digest} {start} {stop}".encode()).hexdigest()[: len(digest)]


class _Cutter:
    """Hands out one stretch of a stream after another, and holds no more than a chunk."""

    def __init__(self, chunks: Iterator[Samples], on_chunk: Callable[[], None]) -> None:
        self._chunks, self._on_chunk = chunks, on_chunk
        self._chunk, self._first = np.empty(0, np.float32), 0

    def cut(self, start: int, stop: int | None) -> Iterator[Samples]:
        while True:
            end = None if stop is None else max(stop - self._first, 0)
            yield self._chunk[max(start - self._first, 0) : end]
            if end is not None and end <= len(self._chunk):
                return
            if (chunk := next(self._chunks, None)) is None:
                return
            self._on_chunk()
            self._chunk, self._first = chunk, self._first + len(self._chunk)


def _in_batches(chunks: Iterator[Samples]) -> Iterator[Samples]:
    """The stages have a cost for each call, which a decoder's short chunks would multiply."""
    framer = Framer(length=_BATCH_SAMPLES, hop=_BATCH_SAMPLES)
    length = 0
    for chunk in filter(len, chunks):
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
