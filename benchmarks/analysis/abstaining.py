"""How often music, speech and noise get a tempo, a key and an event, and what the watcher costs."""

import argparse
import time
import tracemalloc
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from earmark.audio.files import beginning, read_file, stream_file
from earmark.database.reader import Database
from earmark.describe.description import describe
from earmark.describe.unrecognised import UnrecognisedWatcher
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_export.training.description.not_music import machine, robot_voice

_SECONDS = 30
_LENGTH = _SECONDS * RATE_HZ
_CHUNK = 1024


def clips_of(folder: Path) -> Iterator[Samples]:
    """Half a minute from every ten seconds of each file."""
    for samples in map(read_file, sorted(folder.iterdir())):
        for start in range(0, len(samples) - _LENGTH + 1, 10 * RATE_HZ):
            yield samples[start : start + _LENGTH]


def watch(database: Database, samples: Samples, chunk: int) -> tuple[int, list[float]]:
    """The number of events, and the processor time of each push."""
    watcher, events, costs = UnrecognisedWatcher(database), 0, []
    for end in range(chunk, len(samples) + 1, chunk):
        start = time.process_time()
        events += len(
            watcher.push(samples[end - chunk : end], stream_time=end / RATE_HZ, playing=False)
        )
        costs.append(time.process_time() - start)
    return events, costs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path, help="a folder of .ogg recordings")
    parser.add_argument("--acoustics", type=Path, required=True, help="rooms, speech and noise")
    parser.add_argument("--db", type=Path, required=True)
    arguments = parser.parse_args()

    rng, acoustics = np.random.default_rng(7), Acoustics(arguments.acoustics)
    paths = sorted(arguments.music.glob("*.ogg"))
    openings = (beginning(stream_file(path), seconds=_SECONDS + 10) for path in paths)
    music = [samples[-_LENGTH:] for samples in openings if len(samples) >= _LENGTH]
    sounds = {
        "music": music,
        "music in a room, 15 dB": (in_room(m, acoustics, rng, snr_db=15) for m in music),
        "speech": clips_of(arguments.acoustics / "speech"),
        "noise": clips_of(arguments.acoustics / "noise"),
        "crowds": (acoustics.background("crowd", _LENGTH, rng) for _ in range(20)),
        "hums, sirens and beeps": (machine(_LENGTH, rng) for _ in range(30)),
        "synthetic speech": (robot_voice(_LENGTH, rng) for _ in range(10)),
    }
    with Database(arguments.db) as database:
        for name, clips in sounds.items():
            rows = []
            for samples in clips:
                found = describe([samples])
                rows.append((found.tempo, found.key, watch(database, samples, RATE_HZ)[0]))
            tempi, keys, events = (sum(map(bool, column)) for column in zip(*rows, strict=True))
            print(f"{name:24}{len(rows):4} clips: {tempi} tempi, {keys} keys, {events} events")

        stream = np.concatenate([np.pad(samples, (0, 3 * RATE_HZ)) for samples in music[:6]])
        events, costs = watch(database, stream, _CHUNK)
        tracemalloc.start()
        watch(database, stream, _CHUNK)
        print(
            f"Watcher, {events} events, {len(database):,} tracks: "
            f"{sum(costs) * RATE_HZ / len(stream):.2%} of a core, longest push "
            f"{1000 * max(costs):.0f} ms, peak {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB"
        )


if __name__ == "__main__":
    main()
