"""From the genre tags that people write to classes that can be learned."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

FEWEST_TRACKS = 5
MOST_GENRES = 64

_NO_GENRE = {"", "genre", "misc", "none", "other", "unknown", "unknowngenre"}


def tags_to_labels(tags: Sequence[str | None]) -> tuple[list[str], NDArray[np.int8]]:
    """The genres with enough tracks, each in its commonest spelling, and each tag's place in them.

    A tag that is none of them gets -1. With fewer than two genres there is nothing to learn.
    """
    names = [re.split(r"[;,\0]", tag or "")[0].strip() for tag in tags]
    keys = [_key(name) for name in names]
    spellings: dict[str, Counter[str]] = defaultdict(Counter)
    for key, name in zip(keys, names, strict=True):
        spellings[key][name] += 1
    counts = Counter(key for key in keys if key not in _NO_GENRE)
    kept = sorted(key for key, count in counts.most_common(MOST_GENRES) if count >= FEWEST_TRACKS)
    places = {key: place for place, key in enumerate(kept)} if len(kept) > 1 else {}
    genres = [spellings[key].most_common(1)[0][0] for key in places]
    return genres, np.array([places.get(key, -1) for key in keys], np.int8)


def _key(name: str) -> str:
    """The same for "Hip-Hop", "hip hop" and "HipHop"."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))
