"""The clips of chapter 4's seven experiments, and the figures that it published."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from benchmarks.thesis.eigenspaces import FRAME, HOP
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, in_room
from earmark_export.distortions.shaping import rms

MINUTE = 60 * RATE_HZ

_MISALIGNMENTS = {"aligned": 0, "5% out": FRAME // 80, "100% out": FRAME // 4}
_LIVE_SNR_DB = 20


class Method(Enum):
    GUESS = auto()  # the best song, with no "unknown"
    ONE_PASS = auto()
    RETRIES = auto()
    ALONE = auto()  # with retries, against the clip's own song only: a control, not in the thesis
    STRANGERS = auto()  # with retries, against every song but the clip's own


@dataclass(frozen=True)
class Experiment:
    name: str
    published: float | None  # per cent named rightly; for STRANGERS, per cent named at all
    method: Method
    songs: list[int]  # where each clip came from
    clips: list[Samples]
    timed: bool = False


@dataclass(frozen=True)
class Column:
    """What one recogniser made of all the experiments."""

    answers: dict[str, list[int | None]]
    bytes_per_minute: float
    lookup_s: float  # CPU time for one clip of the timed experiment


def unseen_distortion(samples: Samples) -> Samples:
    """A studio effect that neither recogniser learned: a slap-back echo, through a tremolo."""
    echo = np.pad(samples, (int(0.06 * RATE_HZ), 0))[: len(samples)]
    tremolo = 0.75 + 0.25 * np.sin(2 * np.pi * 5 * np.arange(len(samples)) / RATE_HZ)
    return ((samples + 0.3 * echo) * tremolo).astype(np.float32)


def middle_minute(track: Samples) -> Samples:
    """A shorter track is taken whole, less the silence that it fades from and to."""
    audible = np.flatnonzero(np.abs(track) > 0.1 * rms(track))
    track = track[audible[0] : audible[-1]]
    return track[max(0, (len(track) - MINUTE) // 2) :][:MINUTE].copy()


def experiments(songs: Sequence[Samples], acoustics: Acoustics) -> Iterator[Experiment]:
    distorted = [unseen_distortion(song) for song in songs]
    each = list(range(len(songs)))
    for title, length, method, figures in (
        ("1. One frame", FRAME, Method.GUESS, (80, 80, 70)),
        ("2. Three frames", FRAME + 2 * HOP, Method.GUESS, (86, 86, 76)),
        ("3. 6 s, no retries", 6 * RATE_HZ, Method.ONE_PASS, (100, 100, 82)),
        ("4. 6 s", 6 * RATE_HZ, Method.RETRIES, (100, 100, 100)),
    ):
        for (alignment, late), published in zip(_MISALIGNMENTS.items(), figures, strict=True):
            clips = [song[_middle(song) + late :][:length] for song in distorted]
            yield Experiment(f"{title}, {alignment}", published, method, each, clips)
    yield Experiment("4. 6 s, 100% out, own song only", None, Method.ALONE, each, clips)

    rng = np.random.default_rng(0)
    clips = [_played_aloud(song, acoustics, rng) for song in songs]
    yield Experiment("5. 10 s, live", 92, Method.RETRIES, each, clips)
    yield Experiment("5. 10 s, live, own song only", None, Method.ALONE, each, clips)

    length = 3 * RATE_HZ
    places = [(n, at) for n in each for at in range(0, len(songs[n]) - length + 1, length)]
    sources, clips = [n for n, _ in places], [distorted[n][at : at + length] for n, at in places]
    yield Experiment("6. 3 s", 94.3, Method.RETRIES, sources, clips, timed=True)
    yield Experiment("6. 3 s, own song only", None, Method.ALONE, sources, clips)
    yield Experiment("7. 3 s, false positives", 0.5, Method.STRANGERS, sources, clips)


def _played_aloud(song: Samples, acoustics: Acoustics, rng: np.random.Generator) -> Samples:
    music = song[_middle(song) - rng.integers(HOP) :][: LEAD_IN + 10 * RATE_HZ]
    heard = in_room(music, acoustics, rng, snr_db=_LIVE_SNR_DB, background="noise")
    return heard[LEAD_IN:] * np.float32(rms(music))


def _middle(song: Samples) -> int:
    """The start of the frame nearest to the middle."""
    return len(song) // 2 // HOP * HOP
