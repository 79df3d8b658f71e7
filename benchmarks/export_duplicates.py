"""Which altered copies of real music the exporter merges, and how that scales.

python -m benchmarks.export_duplicates MUSIC_FOLDER
"""

import argparse
import itertools
import subprocess
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
import soxr
from scipy.signal import lfilter

from earmark.audio.files import read_file, stream_file
from earmark.fingerprint.mclt import Spectra
from earmark.tables import print_table
from earmark.units import RATE_HZ, Samples
from earmark_export.duplicates.compare import same_recording
from earmark_export.duplicates.identities import Shortlist
from earmark_export.duplicates.sketch import BANDS, SLICE_S, Sketch, Sketcher, levels_to_decibels

SOURCE_HZ = 44_100
SECONDS = 40
CODECS = {"MP3, 128 kbit/s": ("mp3", "128k"), "AAC, 96 kbit/s": ("m4a", "96k"),
          "Opus, 64 kbit/s": ("opus", "64k")}  # fmt: skip


def excerpts(folder: Path, count: int, rng: np.random.Generator) -> Iterator[Samples]:
    def excerpt(path: Path) -> Samples:
        chunks, length = [], 0
        for chunk in stream_file(path, rate_hz=SOURCE_HZ):
            chunks.append(chunk)
            if (length := length + len(chunk)) >= SECONDS * SOURCE_HZ:
                break
        return np.concatenate(chunks)[: SECONDS * SOURCE_HZ]

    paths = sorted(path for path in folder.rglob("*") if path.suffix in (".ogg", ".opus", ".flac"))
    found = (excerpt(paths[index]) for index in rng.permutation(len(paths)))
    whole = (one * (0.9 / np.abs(one).max()) for one in found if len(one) == SECONDS * SOURCE_HZ)
    return itertools.islice(whole, count)


def encoded(source: Samples, suffix: str, bitrate: str) -> Samples:
    """As stereo, so that the bitrate means what it does for an album."""
    with tempfile.TemporaryDirectory() as scratch:
        plain, coded = Path(scratch, "plain.wav"), Path(scratch, f"coded.{suffix}")
        soundfile.write(plain, np.column_stack([source, source]), SOURCE_HZ)
        subprocess.run(["ffmpeg", "-v", "error", "-i", plain, "-b:a", bitrate, coded], check=True)
        return read_file(coded)


def versions(
    source: Samples, other: Samples, rng: np.random.Generator
) -> Iterator[tuple[str, Samples]]:
    """Each altered version's name and audio. Only those named "same" should be merged."""
    song, other = (soxr.resample(one, SOURCE_HZ, RATE_HZ) for one in (source, other))

    def lead_in(rate_hz: int) -> Samples:
        return np.zeros(rng.integers(3 * rate_hz), np.float32)

    def overdubbed(decibels: float) -> Samples:
        part, mixed = slice(15 * RATE_HZ, 25 * RATE_HZ), song.copy()
        mixed[part] += other[part] * song[part].std() / other[part].std() * 10 ** (decibels / 20)
        return mixed

    for name, codec in CODECS.items():
        yield f"same: {name}, lead-in", encoded(np.r_[lead_in(SOURCE_HZ), source], *codec)
    yield "same: 12 dB quieter, lead-in", np.r_[lead_in(RATE_HZ), song / 4]
    yield "same: 3 dB louder and clipped", np.r_[lead_in(RATE_HZ), song * 1.41].clip(-1, 1)
    yield "same: 6 dB of treble tilt", lfilter([1, -0.35], 1, np.r_[lead_in(RATE_HZ), song])
    yield "same: up to 3 s cut from the start", song[rng.integers(3 * RATE_HZ) :]
    yield "other: ends 8 s early", song[: -8 * RATE_HZ]
    yield "other: 3 s cut from the middle", np.delete(song, slice(20 * RATE_HZ, 23 * RATE_HZ))
    censored = song.copy()
    censored[20 * RATE_HZ : int(20.4 * RATE_HZ)] = 0
    yield "other: 0.4 s muted", censored
    yield "other: a 10 s overdub at -6 dB", overdubbed(-6)
    yield "other: a 10 s overdub at -12 dB", overdubbed(-12)
    yield "other: 1% faster", soxr.resample(song, 1.01, 1)
    yield "other: another piece", other


def sketch(samples: Samples) -> Sketch:
    sketcher = Sketcher()
    sketcher.push(Spectra().push(samples.astype(np.float32)))
    return sketcher.finish()


def is_merged(first: Sketch, second: Sketch) -> bool:
    pair = [("first", first), ("second", second)]
    entries = [(name, len(one.levels) // BANDS, one.profile) for name, one in pair]
    shortlist = Shortlist(sorted(entries, key=lambda entry: entry[1]))
    shortlist.offer("first")
    return bool(shortlist.candidates("second")) and same_recording(
        levels_to_decibels(first.levels), levels_to_decibels(second.levels)
    )


def shortlisting_s(count: int, rng: np.random.Generator) -> float:
    """Random profiles, and lengths spread about four minutes as songs' are."""
    lengths = np.sort(rng.lognormal(np.log(240 / SLICE_S), 0.3, count).astype(int))
    shortlist = Shortlist((str(n), length, rng.bytes(128)) for n, length in enumerate(lengths))
    began = time.process_time()
    for name in map(str, rng.permutation(count)):
        shortlist.candidates(name)
        shortlist.offer(name)
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path)
    parser.add_argument("--pieces", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    rng = np.random.default_rng(arguments.seed)
    merged: Counter[str] = Counter()
    for source, other in itertools.pairwise(excerpts(arguments.music, arguments.pieces + 1, rng)):
        original = sketch(soxr.resample(source, SOURCE_HZ, RATE_HZ))
        for name, samples in versions(source, other, rng):
            merged[name] += is_merged(original, sketch(samples))
    print_table(("version", f"merged, of {arguments.pieces}"), merged.items(), markdown=True)
    for count in (1_000, 10_000):
        print(f"shortlisting {count:,} new tracks: {shortlisting_s(count, rng):.1f} s of CPU")


if __name__ == "__main__":
    main()
