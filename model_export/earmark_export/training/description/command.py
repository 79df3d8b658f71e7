"""`earmark-train beats` and `earmark-train music`."""

import argparse
import logging
from pathlib import Path

import numpy as np

from earmark.errors import EarmarkError
from earmark_export.distortions.acoustics import Acoustics
from earmark_export.training.command import SOUNDFONT, check_paths, count, require
from earmark_export.training.corpus import gather


def add_arguments(parser: argparse.ArgumentParser, command: str) -> None:
    add = parser.add_argument
    add("folders", nargs="+", type=Path, metavar="FOLDER", help="recorded music")
    add("-o", "--output", type=Path, required=True, metavar="FILE", help="the .npz to write")
    add("--acoustics", type=Path, required=True, metavar="FOLDER", help="rooms, speech and noise")
    add("--soundfonts", type=Path, nargs="+", default=[SOUNDFONT], metavar="FILE")
    add("--work", type=Path, default=Path("build/training"), help="for the cache")
    add("--composed", type=count, default=300, metavar="COUNT", help="MIDI pieces to generate")
    if command == "beats":
        add("--midi", type=Path, required=True, metavar="FOLDER", help="MIDI files to learn from")
        add("--steps", type=count, default=1500, help="batches in the first of the two rounds")


def run(arguments: argparse.Namespace) -> int:
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    is_beats = arguments.command == "beats"
    require("mido", "torch" if is_beats else "sklearn")
    check_paths([*arguments.folders, *([arguments.midi] if is_beats else [])], arguments.output)
    from earmark_export.training.midi.rendering import Renderer
    from earmark_export.training.midi.scores import generate

    acoustics = Acoustics(arguments.acoustics)
    renderers = [Renderer(font, arguments.work / "rendered") for font in arguments.soundfonts]
    composed = [
        renderers[index // 10 % len(renderers)].score(generate(index, seed=1, seconds=24))
        for index in range(arguments.composed)
    ]
    cache, soundfont = arguments.work / "decoded", arguments.soundfonts[0]
    pieces = gather(arguments.folders, cache=cache, soundfont=soundfont)
    recordings = [piece.samples for piece in pieces if not piece.held_back]
    if not recordings:
        raise EarmarkError("the folders hold too little music to learn from.")
    if is_beats:
        from earmark_export.training.description.beats import fit_beats

        rendered = renderers[0].folder(arguments.midi, seconds=60)
        weights = fit_beats(composed, rendered, recordings, acoustics, steps=arguments.steps)
    else:
        from earmark_export.training.description.music import fit_music

        music = recordings * 6 + [example.samples for example in composed]
        weights = fit_music(music, acoustics, arguments.acoustics)
    with arguments.output.open("wb") as file:
        np.savez(file, allow_pickle=False, **weights)
    print(f"Wrote {arguments.output}")
    return 0
