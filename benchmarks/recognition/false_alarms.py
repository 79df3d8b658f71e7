"""Counts announcements over many hours of audio that is not in the library.

Give it music that neither training nor calibration heard. That is dealt into two halves, so that
one composer's tracks fall on both sides. One half is the library. The other is played in many
rooms, keys and speeds, between spells of speech and noise. A piece is not played if most of its
waveform is in a neighbour in the library, since then it is a copy or a remix.
"""

import argparse
import contextlib
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal
from tqdm import trange

from earmark.database.reader import Database
from earmark.plays.listener import Listener
from earmark.search.calibration import SENSITIVITIES
from earmark.tables import print_table
from earmark.units import RATE_HZ, Samples
from earmark_export.cli import main as export_db
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import LEAD_IN, anywhere
from earmark_export.distortions.shaping import change_speed, unit
from earmark_export.training.command import add_corpus_arguments, read_corpus
from earmark_export.training.corpus import Piece

SCENE_MINUTES = 2  # so that the longest window fills
SCENE = SCENE_MINUTES * 60 * RATE_HZ
STRETCH, STRETCHES = 3 * RATE_HZ, 9
SAME_SOUND = 0.5  # a correlation. Unrelated tracks reach about 0.2.


def likeness(played: Samples, stored: Samples) -> float:
    """How well a typical stretch of one waveform correlates with its best place in the other."""
    played, stored = played.astype(np.float32), stored.astype(np.float32)
    energy = np.cumsum(np.append(0, np.square(stored, dtype=np.float64)))
    norms = np.sqrt((energy[STRETCH:] - energy[:-STRETCH]).clip(min=1e-6))
    starts = np.linspace(0, len(played) - STRETCH, STRETCHES).astype(int)
    stretches = (unit(played[start : start + STRETCH]) / np.sqrt(STRETCH) for start in starts)
    fits = [(signal.oaconvolve(stored, each[::-1], "valid") / norms).max() for each in stretches]
    return float(np.median(fits))


def deal(pieces: list[Piece]) -> tuple[list[Piece], list[Piece]]:
    """The library's pieces, and those to play."""
    stored, played = pieces[::2], []
    for index, piece in enumerate(pieces[1::2]):
        for other in stored[index : index + 2]:
            if (fit := likeness(piece.samples, other.samples)) > SAME_SOUND:
                print(f"{piece.name} is left out: it correlates with {other.name} at {fit:.2f}")
                break
        else:
            played.append(piece)
    return stored, played


def export(pieces: list[Piece], scratch: Path) -> Database:
    (scratch / "music").mkdir()
    for index, piece in enumerate(pieces):
        samples = 0.05 * unit(piece.samples.astype(np.float32))
        soundfile.write(scratch / "music" / f"{index} {piece.name}.wav", samples, RATE_HZ)
    paths = [scratch / "music", "-o", scratch / "db", "--catalogue", scratch / "catalogue"]
    export_db(list(map(str, paths)))
    return Database(scratch / "db")


def scene(pieces: list[Piece], acoustics: Acoustics, rng: np.random.Generator) -> tuple:
    """A kind, a description, and its audio."""
    if rng.random() < 0.2:
        kind = rng.choice(["talker", "crowd", "noise"])
        return "speech and noise", kind, acoustics.background(kind, SCENE, rng)
    weights = np.array([len(piece.samples) for piece in pieces])
    piece = pieces[rng.choice(len(pieces), p=weights / weights.sum())]
    speed = rng.choice([1, 2 ** (rng.integers(-4, 5) / 12), rng.uniform(0.95, 1.05)])
    start = rng.integers(len(piece.samples))
    places = np.arange(start, start + int((SCENE + LEAD_IN) * speed))
    music = change_speed(piece.samples.take(places, mode="wrap").astype(np.float32), speed)
    heard = anywhere(music, acoustics, rng, easier_db=rng.choice([0, 10, 20]))
    kind = "rendered MIDI" if piece.rendered else "recorded music"
    return kind, f"{piece.name} from {start / RATE_HZ:.0f} s at {speed:.3f}", heard


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_corpus_arguments(parser)
    parser.add_argument("--hours", type=float, default=50)
    args = parser.parse_args()
    stored, played = deal(read_corpus(args))
    acoustics = Acoustics(args.acoustics, seed=args.seed + 1000, variety=100)
    minutes, false = Counter(), Counter()
    with (
        tempfile.TemporaryDirectory() as scratch,
        export(stored, Path(scratch)) as database,
        contextlib.suppress(KeyboardInterrupt),  # still report the hours so far
    ):
        for index in trange(round(args.hours * 60 / SCENE_MINUTES), unit="scene", mininterval=30):
            rng = np.random.default_rng([args.seed, index, *b"false alarms"])
            kind, description, audio = scene(played, acoustics, rng)
            minutes[kind] += SCENE_MINUTES
            # Until something is announced all sensitivities do the same, so a stricter one
            # can only fail where a laxer one did.
            for name in reversed(SENSITIVITIES):
                events = Listener(database, sensitivity=name).push(0.05 * audio)
                started = [event for event in events if event.type == "started"]
                if not started:
                    break
                false[kind, name] += len(started)
                first = started[0]
                print(f"{name}: {description} was taken for {first.track.title}", flush=True)
    print_table(
        ["audio", "hours", *SENSITIVITIES],
        (
            [kind, f"{count / 60:.1f}", *(false[kind, name] for name in SENSITIVITIES)]
            for kind, count in sorted(minutes.items())
        ),
        markdown=True,
    )


if __name__ == "__main__":
    main()
