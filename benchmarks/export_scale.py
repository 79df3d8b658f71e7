"""The time and memory of `export-db` on many files, and on one very long file. Linux only.

python -m benchmarks.export_scale SCRATCH_FOLDER
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import soundfile
import soxr

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune

CD_HZ = 44_100
ALBUM_TRACKS = 12
LONG_MINUTES = 180
MARKED_MINUTES = (1, 90, 179)


def measure(label: str, music: Path) -> None:
    """Run `export-db`, and print its time and each process's peak resident memory."""
    command = ["export-db", music, "-o", f"{music}-db", "--catalogue", f"{music}-catalogue"]
    peaks_mb: dict[str, float] = {}
    began, cpu_before = time.monotonic(), _children_cpu_s()
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, stdout=log, stderr=subprocess.DEVNULL) as run:
            while run.poll() is None:
                with suppress(OSError, IndexError):  # a process may end at any moment
                    workers = Path(f"/proc/{run.pid}/task/{run.pid}/children").read_text().split()
                    for pid in (str(run.pid), *workers):
                        status = Path(f"/proc/{pid}/status").read_text()
                        peaks_mb[pid] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
                time.sleep(0.05)
        if run.returncode:
            raise SystemExit(f"export-db exited with {run.returncode}")
        log.seek(0)
        totals, database = log.read().splitlines()[-2:]
    main_mb = peaks_mb.pop(str(run.pid))
    print(
        f"{label}: {_children_cpu_s() - cpu_before:.1f} s of CPU in {time.monotonic() - began:.1f}"
        f" s; {main_mb:.0f} MB, and {max(peaks_mb.values(), default=0):.0f} MB a worker\n"
        f"  {totals}; {database.partition(': ')[2]}",
        flush=True,
    )


def many_files(music: Path, count: int, seconds: float) -> None:
    """Each file is a different mix of two stretches of generated tunes."""
    rng = np.random.default_rng(count)
    source = np.concatenate([tune(seed, seconds=60) for seed in range(4 + int(seconds / 30))])

    def write(number: int) -> None:
        length = int(seconds * RATE_HZ * rng.uniform(0.7, 1.3))
        first, second = (source[at:][:length] for at in rng.integers(len(source) - length, size=2))
        path = music / f"album {number // ALBUM_TRACKS}/{number}.wav"
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, (first + second[::-1]) / 2, RATE_HZ)

    for number in range(count):
        write(number)
    measure(f"{count:,} files, fresh", music)
    measure(f"{count:,} files, unchanged", music)
    for number in range(count, count + ALBUM_TRACKS):
        write(number)
    measure(f"{count:,} files and one more album", music)


def long_file(music: Path) -> None:
    """One tune over and over, but for a few minutes that each have their own."""
    music.mkdir()
    minutes = {minute: tune(minute, seconds=60) for minute in (0, *MARKED_MINUTES)}
    frames = {
        minute: (soxr.resample(samples, RATE_HZ, CD_HZ) * 30_000).astype(np.int16).repeat(2)
        for minute, samples in minutes.items()
    }
    with soundfile.SoundFile(music / "long.wav", "w", CD_HZ, 2) as file:
        for minute in range(LONG_MINUTES):
            file.write(frames.get(minute, frames[0]).reshape(-1, 2))
    measure("three hours in one file", music)
    for minute in MARKED_MINUTES:
        clip, start_s = music.with_name("clip.wav"), 31.7
        soundfile.write(clip, minutes[minute][round(start_s * RATE_HZ) :][: 5 * RATE_HZ], RATE_HZ)
        command = ["earmark", "identify", "--db", f"{music}-db", "--json", clip]
        answer = subprocess.run(command, capture_output=True, check=False).stdout
        match = json.loads(answer)["match"]
        print(f"  a clip from {60 * minute + start_s} s is placed at {match and match['offset']}")


def _children_cpu_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path, help="with 3 GB free; it is left as it was")
    parser.add_argument("--files", type=int, nargs="*", default=[1_000, 10_000])
    parser.add_argument("--seconds", type=float, default=3, help="the mean length of those files")
    parser.add_argument("--long", action=argparse.BooleanOptionalAction, default=True)
    arguments = parser.parse_args()
    for count in arguments.files:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
            many_files(Path(scratch, "music"), count, arguments.seconds)
    if arguments.long:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
            long_file(Path(scratch, "music"))


if __name__ == "__main__":
    main()
