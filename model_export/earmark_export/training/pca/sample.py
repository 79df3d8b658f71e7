"""A sample of a collection, whose size is bounded however many and long the tracks are."""

import hashlib
import heapq
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from earmark.audio.files import stream_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples
from earmark_export.collection.walk import Found, Unreachable, Walk

MOST_RECORDINGS = 100
MOST_PASSAGES = 200  # in all: about 100 minutes, or 130 MB
PASSAGE = 30 * RATE_HZ
SHORTEST_S = 1.0

_SPARE_FILES = 900  # to stand in for any that cannot be used
_SILENCE = 1e-4  # -80 dB of full scale

Skip = Callable[[Path, str], None]


def sample_collection(
    folders: Iterable[Path], rng: np.random.Generator, *, avoid: Iterable[Path], skip: Skip
) -> list[Samples]:
    """One recording for each of the files drawn, in random order, at half precision."""
    files = _files(Walk(folders, avoid=avoid), skip)
    paths = heapq.nsmallest(MOST_RECORDINGS + _SPARE_FILES, files, key=lambda _: rng.random())
    wanted = min(len(paths), MOST_RECORDINGS)
    recordings: dict[bytes, Samples] = {}
    with tqdm(desc="reading", total=wanted, disable=None) as progress:
        for path in paths:
            try:
                recording = _excerpts(stream_file(path), MOST_PASSAGES // wanted)
            except EarmarkError as error:
                skip(path, str(error))
                continue
            # A copy must not be learned on one side of the split and held back on the other.
            recordings[hashlib.sha256(recording.data).digest()] = recording
            progress.update(len(recordings) - progress.n)
            if len(recordings) == wanted:
                break
    return list(recordings.values())


def _files(walk: Walk, skip: Skip) -> Iterator[Path]:
    for entry in walk:
        if isinstance(entry, Found):
            yield entry.path
        elif isinstance(entry, Unreachable):
            skip(entry.path, entry.cause)


def _excerpts(chunks: Iterable[Samples], count: int) -> Samples:
    """Up to `count` passages drawn from the whole file, and joined in their order."""
    rng = np.random.default_rng(0)  # the same for every file, so that copies stay copies
    drawn = heapq.nsmallest(count, enumerate(_passages(chunks)), key=lambda _: rng.random())
    if not drawn:
        raise EarmarkError("silent")
    joined = np.concatenate([passage for _, passage in sorted(drawn, key=lambda pair: pair[0])])
    audible = np.abs(joined) > _SILENCE
    joined = joined[audible.argmax() : len(joined) - audible[::-1].argmax()]
    if len(joined) < SHORTEST_S * RATE_HZ:
        raise EarmarkError(f"less than {SHORTEST_S:g} s of sound, which is too short to recognise")
    return (joined / np.abs(joined).max()).astype(np.float16)


def _passages(chunks: Iterable[Samples]) -> Iterator[Samples]:
    """Those that are not silent. The last takes in what is left over, so it is never a scrap."""
    pending = np.empty(0, np.float32)
    for chunk in chunks:
        pending = np.concatenate([pending, chunk])
        while len(pending) >= PASSAGE * 3 // 2:
            passage, pending = pending[:PASSAGE].copy(), pending[PASSAGE:]
            if np.abs(passage).max() > _SILENCE:
                yield passage
    if np.abs(pending).max(initial=0) > _SILENCE:
        yield pending
