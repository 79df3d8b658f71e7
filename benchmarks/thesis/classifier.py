"""The thesis's ways of naming a song (sections 3.3.2 and 3.3.3, and its first two experiments)."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks.thesis.eigenspaces import FRAME, Eigenspaces, log_spectra
from earmark.units import Samples

SHIFTS = tuple(range(0, FRAME // 4 + 1, FRAME // 16))


def is_hit(closest: Sequence[int]) -> bool:
    """Whether three consecutive test frames are closest to three consecutive frames of a song."""
    follows = np.diff(closest) == 1
    return bool((follows[:-1] & follows[1:]).any())


def classify(
    database: Sequence[Eigenspaces],
    clips: Sequence[Samples],
    *,
    shifts: Sequence[int] = SHIFTS,
    may_match: Callable[[int, int], bool] = lambda clip, song: True,
) -> list[int | None]:
    """The first song that each clip hits, at the first shift that hits any, or None.

    Clips are of one length, and go through together only because large matrix products are faster.
    """
    answers: dict[int, int] = {}
    for shift in shifts:
        spectra = {n: log_spectra(clip[shift:]) for n, clip in enumerate(clips) if n not in answers}
        for song, eigenspaces in enumerate(database):
            asking = [n for n in spectra if n not in answers and may_match(n, song)]
            if asking:
                closest, _ = eigenspaces.closest(np.concatenate([spectra[n] for n in asking]))
                runs = zip(asking, closest.reshape(len(asking), -1).tolist(), strict=True)
                answers |= {n: song for n, run in runs if is_hit(run)}
    return [answers.get(n) for n in range(len(clips))]


def guess(database: Sequence[Eigenspaces], clips: Sequence[Samples]) -> list[int]:
    """Each frame votes for the song that holds its closest frame. Clips are of one length."""
    spectra = np.concatenate([log_spectra(clip) for clip in clips])
    distances = np.stack([eigenspaces.closest(spectra)[1] for eigenspaces in database])
    votes = distances.argmin(axis=0).reshape(len(clips), -1).tolist()
    return [Counter(songs).most_common(1)[0][0] for songs in votes]
