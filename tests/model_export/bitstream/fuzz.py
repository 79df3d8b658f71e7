"""Reads cut, flipped and spliced files with every index checked, and prints what became of them.

python -m tests.model_export.bitstream.fuzz CASES [SEED]
"""

import faulthandler
import json
import os
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

os.environ["NUMBA_BOUNDSCHECK"] = "1"  # before numba loads, which is why this is a program

import numpy as np

from earmark_export.bitstream import mp3
from earmark_export.bitstream.declined import DeclinedError
from earmark_export.bitstream.reader import stream_low_band
from earmark_export.bitstream.spectra import Mix
from tests.model_export.bitstream.recordings import encoded, music
from tests.model_export.bitstream.streams import random_adts, random_mp3

_PATIENCE_S = 600  # for one file, which may have to wait for the compiler


def originals():
    yield from (encoded(container, music(2)) for container in ("mp3", "ipod", "adts"))
    yield encoded("mp4", music(2), movflags="empty_moov", frag_duration="500000")
    for seed, rate_hz in enumerate((44_100, 48_000, 22_050, 8_000)):
        yield random_mp3(seed, rate_hz=rate_hz, channels=2 - seed // 3, frames=8)
        yield random_adts(
            seed, rate_hz=rate_hz, channels=2 - seed // 3, frames=4, books=[*range(12), 13]
        )


def damaged(dice, files):
    data = bytearray(dice.choice(files))
    at = dice.randrange(len(data))
    match dice.choice(["cut", "splice", "overwrite", "flip", "flip", "flip a head", "flip a head"]):
        case "cut":
            return dice.choice([data[:at], data[at:]])
        case "splice":
            other = dice.choice(files)
            return data[:at] + other[dice.randrange(len(other)) :]
        case "overwrite":  # which leaves most frames where they were
            count = dice.randint(1, 60)
            data[at : at + count] = dice.choice(
                [bytes(count), b"\xff" * count, dice.randbytes(count)]
            )
        case kind:
            for _ in range(dice.choice([1, 2, 8])):
                at = dice.randrange(len(data))
                if kind == "flip a head":  # where the counts and the sizes are
                    at = max(data.find(data[:2], at), 0) + dice.randrange(3, 40)
                data[at % len(data)] ^= 1 << dice.randrange(8)
    return data


def outcome(path):
    try:
        assert all(np.isfinite(chunk).all() for chunk in stream_low_band(path))
    except DeclinedError as error:
        # The reader hands any surprise to FFmpeg too, which here would hide it.
        if error.__cause__ and not type(error.__cause__).__module__.startswith("av."):
            raise
        return str(error)
    return "read"


def check_that_bounds_are_checked():
    beyond = Mix(np.zeros((1, 144), np.float32), np.array([0]), np.array([1]), frames=1)
    try:
        mp3.Filterbank(decimation=4, phase=0).push(beyond)
    except IndexError:
        return
    raise AssertionError("an index outside an array went unnoticed")


def main(cases, seed=0):
    check_that_bounds_are_checked()
    dice, files, outcomes = random.Random(seed), list(originals()), Counter()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "damaged")
        for _ in range(cases):
            faulthandler.dump_traceback_later(_PATIENCE_S, exit=True)
            path.write_bytes(damaged(dice, files))
            outcomes[outcome(path)] += 1
    print(json.dumps(dict(outcomes.most_common()), indent=1))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
