"""Train a PCA model on four announcements and four jingles, and try it beside the default model."""

import argparse
import subprocess
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from earmark.audio.files import stream_bytes
from earmark.events import Track
from earmark.fingerprint.model import DEFAULT_MODEL, Model, read_model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.search.library import MemoryLibrary
from earmark.search.recogniser import Recogniser
from earmark.tables import print_table
from earmark.units import RATE_HZ, Samples
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.distortions.scene import in_room
from earmark_export.training.pca.train import DEFAULT_CLIPS, train
from earmark_tools.tunes import tune

KNOWN = (
    "The shop will close in fifteen minutes. Please pay now.",
    "Stand clear of the doors, this train is ready to leave.",
    "Would the owner of a blue van come to reception.",
    "Fresh bread is now on sale at the bakery counter.",
)
UNKNOWN = (
    "Smoking is forbidden anywhere in this building.",
    "A cleaner is needed in aisle seven, thank you.",
    "Keep your luggage with you at all times.",
    "Tickets can be bought from the machines outside.",
    "Because of ice, take extra care on the stairs.",
    "Tonight's concert begins at half past eight.",
)
_JINGLE_S = 2.5
_HEARINGS = 10
_SNR_DB = 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--acoustics", type=Path, metavar="FOLDER", help="rooms to be heard in")
    parser.add_argument("--clips", type=int, default=DEFAULT_CLIPS, help="to calibrate on")
    arguments = parser.parse_args()
    jingles = [tune(seed, seconds=_JINGLE_S) for seed in range(len(KNOWN) + len(UNKNOWN))]
    groups = {
        "announcements": [_spoken(text) for text in KNOWN],
        "jingles": jingles[: len(KNOWN)],
        "other announcements": [_spoken(text) for text in UNKNOWN],
        "other jingles": jingles[len(KNOWN) :],
    }
    library = groups["announcements"] + groups["jingles"]
    pca = train(library, Acoustics(seed=1), seed=1, clips=arguments.clips)
    recognisers = [_recogniser(model, library) for model in (pca, read_model(DEFAULT_MODEL))]

    rng, acoustics = np.random.default_rng(0), Acoustics(arguments.acoustics, seed=2, variety=8)
    rows = []
    first = 0  # tracks are numbered straight through the groups, so a stranger is never right
    for name, sounds in groups.items():
        clips = [
            (str(track), in_room(_amid_pauses(sound, rng), acoustics, rng, snr_db=_SNR_DB))
            for track, sound in enumerate(sounds, first)
            for _ in range(_HEARINGS)
        ]
        first += len(sounds)
        rows.append([name, len(clips), *(_score(r, clips) for r in recognisers)])
    header = ["heard", "clips", "PCA: right, wrong", "default: right, wrong"]
    print_table(header, rows, markdown=True)


def _spoken(text: str) -> Samples:
    wav = subprocess.run(["espeak-ng", "--stdout", text], capture_output=True, check=True).stdout
    return np.concatenate(list(stream_bytes(wav)))


def _amid_pauses(sound: Samples, rng: np.random.Generator) -> Samples:
    return np.pad(sound, rng.integers(RATE_HZ // 2, size=2))


def _recogniser(model_file: bytes, library: Sequence[Samples]) -> Recogniser:
    model = Model(model_file)
    tracks = [
        (Track(str(n), "", None, None, len(sound) / RATE_HZ, ""), audio_to_rows(model, [sound]))
        for n, sound in enumerate(library)
    ]
    return Recogniser(MemoryLibrary(model, tracks))


def _score(recogniser: Recogniser, clips: Sequence[tuple[str, Samples]]) -> str:
    right = [m.track.id == truth for truth, clip in clips if (m := recogniser.identify([clip]))]
    return f"{sum(right)}, {len(right) - sum(right)}"


if __name__ == "__main__":
    main()
