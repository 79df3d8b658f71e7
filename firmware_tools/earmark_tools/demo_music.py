"""The few pieces that the demo exports: generated, or borrowed from a collection of any size."""

import shutil
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from earmark.audio.files import beginning, stream_file
from earmark.errors import EarmarkError
from earmark.units import RATE_HZ, Samples
from earmark_export.collection.walk import Found, Walk
from earmark_tools.demo_covers import draw_cover
from earmark_tools.tunes import tune

_TITLES = ("Morning Tram", "Paper Lanterns", "Low Tide", "Night Ferry")
_ALBUMS = ("First Light", "Festival", "Estuary", "Crossings")
_LONGEST_S = 60  # of each piece, for cutting clips from
_SHORTEST_S = 5
_QUIETEST_RMS = 1e-5
# These keep the demo quick, however large the collection and its files.
_MOST_LOOKED_AT = 2_000
_MOST_BYTES = 150_000_000


class Piece(NamedTuple):
    name: str
    samples: Samples  # its beginning


def generate_music(*, into: Path) -> list[Piece]:
    pieces = [Piece(title, tune(seed, seconds=_LONGEST_S)) for seed, title in enumerate(_TITLES)]
    for seed, ((title, samples), album) in enumerate(zip(pieces, _ALBUMS, strict=True)):
        (folder := into / album).mkdir()
        draw_cover(seed, album).save(folder / "cover.jpg", quality=90)
        with soundfile.SoundFile(folder / f"{title}.flac", "w", RATE_HZ, 1) as file:
            file.title, file.artist, file.album = title, "Earmark", album
            file.write(samples)
    return pieces


def borrow_music(collection: Path, *, into: Path) -> list[Piece]:
    """Link to a few readable files from all over the collection."""
    if not collection.is_dir():
        raise EarmarkError(f"{collection} is not a folder.")
    pieces: list[Piece] = []
    size = 0
    for found in _candidates(collection):
        link = into / found.path.name
        if link.exists() or (pieces and size + found.stamp.size > _MOST_BYTES):
            continue
        try:
            samples = beginning(stream_file(found.path), seconds=_LONGEST_S)
        except EarmarkError:
            continue
        if len(samples) >= _SHORTEST_S * RATE_HZ and samples.std() > _QUIETEST_RMS:
            _link(link, to=found.path.resolve())
            pieces.append(Piece(found.path.name, samples))
            size += found.stamp.size
            if len(pieces) == len(_TITLES):
                break
    if not pieces:
        raise EarmarkError(f"found no readable music of {_SHORTEST_S} s or more in {collection}.")
    return pieces


def _candidates(collection: Path) -> list[Found]:
    """In a fixed shuffle, with the largest files last."""
    seen = islice(Walk([collection.resolve()]), _MOST_LOOKED_AT)
    files = [found for found in seen if isinstance(found, Found)]
    shuffled = [files[index] for index in np.random.default_rng(0).permutation(len(files))]
    return sorted(shuffled, key=lambda found: found.stamp.size * len(_TITLES) // _MOST_BYTES)


def _link(link: Path, *, to: Path) -> None:
    try:
        link.symlink_to(to)
    except OSError:  # Windows keeps links for administrators
        shutil.copyfile(to, link)
