"""Finds the files to play, and cuts a seeded selection of excerpts from them."""

import itertools
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from earmark.audio.files import stream_file
from earmark.errors import EarmarkError
from earmark.events import Track
from earmark.text import printable
from earmark.units import Samples
from earmark_export.collection.kinds import may_be_music
from earmark_tools.field_test.results import track_label
from earmark_tools.tunes import tune

LOUDNESS = 0.1  # the RMS of an excerpt at a volume of 0 dB
_LATEST_START_S = 120  # a file is decoded from its beginning
_KNOWN_PER_UNKNOWN = 4
_SILENCE = 1e-3
_TUNE_SEEDS = (10**6, 10**9)  # far from those of the demo's library


@dataclass(frozen=True)
class Source:
    path: Path
    track: Track | None = None


def find_sources(tracks: Sequence[Track], music: Path) -> list[Source]:
    """The tracks whose files are in `music`: an exported folder, by any name, or its parent."""
    sources, tracks_in = [], Counter(track.source for track in tracks)
    # A database does not say where in such a file a track begins, so an excerpt may be of another.
    if tracks and not (tracks := [track for track in tracks if tracks_in[track.source] == 1]):
        raise EarmarkError(
            "every track shares its file with others, as under a cue sheet. "
            "The field test needs some that have a file each."
        )
    for track in tracks:
        parts = PurePosixPath(track.source).parts
        if ".." in parts or track.source.startswith("/"):
            continue
        places = (music.joinpath(*parts[1:]), music.joinpath(*parts))
        if path := next((place for place in places if place.is_file()), None):
            sources.append(Source(path, track))
    if not sources:
        example = f", such as {tracks[0].source}," if tracks else ""
        raise EarmarkError(
            f"none of the database's files{example} is in {music}. "
            "Give --music the folder that was exported."
        )
    return sources


def sources_in(folder: Path) -> list[Source]:
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and may_be_music(path))
    if not paths:
        raise EarmarkError(f"there is no music in {folder}.")
    return [Source(path) for path in paths]


@dataclass(frozen=True)
class Excerpt:
    label: str
    track: Track | None  # None for music that is not in the database
    offset: float
    samples: Samples


def schedule(volumes_db: Sequence[float], count: int) -> list[tuple[float, bool]]:
    """Each trial's volume, and whether its music is in the database.

    The volumes take turns, so that a test that is cut short has tried them all.
    """
    rounds = []
    for number in range(count):
        rounds += [True, False] if number % _KNOWN_PER_UNKNOWN == 0 else [True]
    return [(volume_db, known) for known in rounds for volume_db in dict.fromkeys(volumes_db)]


def select(
    slots: Sequence[tuple[float, bool]],
    known: Sequence[Source],
    unknown: Sequence[Source],
    seed: int,
    *,
    seconds: float,
    rate_hz: int,
) -> Iterator[tuple[Excerpt, float]]:
    """An excerpt and its volume for each slot of a schedule, decoded when its turn comes."""
    rng = np.random.default_rng(seed)
    inside = _excerpts(known, rng, seconds, rate_hz)
    outside = (
        _excerpts(unknown, rng, seconds, rate_hz) if unknown else _tunes(rng, seconds, rate_hz)
    )
    return ((next(inside if is_known else outside), volume_db) for volume_db, is_known in slots)


def _excerpts(
    sources: Sequence[Source], rng: np.random.Generator, seconds: float, rate_hz: int
) -> Iterator[Excerpt]:
    """Endless. Every source has its turn before any has a second."""
    turns = [sources[index] for index in rng.permutation(len(sources))]
    while turns:
        source = turns.pop(0)
        try:
            excerpt = _cut(source, rng, seconds, rate_hz)
        except EarmarkError as error:
            print(printable(f"Left out {source.path}: {error}"), file=sys.stderr)
        else:
            turns.append(source)
            yield excerpt
    raise EarmarkError("none of the music could be played.")


def _tunes(rng: np.random.Generator, seconds: float, rate_hz: int) -> Iterator[Excerpt]:
    """Endless music that is in nobody's collection."""
    for number in itertools.count(1):
        samples = tune(int(rng.integers(*_TUNE_SEEDS)), seconds=seconds, rate_hz=rate_hz)
        yield Excerpt(f"Generated tune {number}", None, 0.0, _levelled(samples))


def _cut(source: Source, rng: np.random.Generator, seconds: float, rate_hz: int) -> Excerpt:
    chunks, length = [np.zeros(0, np.float32)], round(seconds * rate_hz)
    spare_s = source.track.duration - seconds if source.track else _LATEST_START_S
    start = round(rng.uniform(0.1, 0.9) * np.clip(spare_s, 0, _LATEST_START_S) * rate_hz)
    decoded = 0
    for chunk in stream_file(source.path, rate_hz=rate_hz):
        chunks.append(chunk)
        decoded += len(chunk)
        if decoded >= start + length:
            break
    start = max(0, min(start, decoded - length))
    samples = np.concatenate(chunks)[start : start + length]
    if not len(samples) or np.abs(samples).max() < _SILENCE:
        raise EarmarkError("the excerpt is silent")
    label = track_label(source.track) if source.track else source.path.name
    return Excerpt(label, source.track, round(start / rate_hz, 1), _levelled(samples))


def _levelled(samples: Samples) -> Samples:
    """As loud as every other excerpt, if its peaks allow, and faded so that it does not click."""
    gain = min(LOUDNESS / samples.std(), 0.99 / np.abs(samples).max())
    from_the_edge = np.minimum(np.arange(len(samples)), np.arange(len(samples))[::-1])
    return (gain * samples * np.minimum(from_the_edge / 256, 1)).astype(np.float32)
