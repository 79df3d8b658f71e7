"""Puts Earmark through the same experiments, at its normal sensitivity."""

import tempfile
import time
from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

import numpy as np
from tqdm import tqdm

from benchmarks.thesis.experiments import MINUTE, Column, Experiment, Method
from earmark.database.reader import Database
from earmark.events import Track
from earmark.fingerprint.mclt import Spectra
from earmark.fingerprint.model import Model
from earmark.fingerprint.pipeline import audio_to_rows, fingerprint_clip
from earmark.search.library import Library, MemoryLibrary
from earmark.search.recogniser import Recogniser
from earmark.units import RATE_HZ, Floats, Samples
from earmark_export.database.writer import Entry, write_database


def measure_earmark(
    model_file: bytes, songs: Sequence[Samples], experiments: Sequence[Experiment]
) -> Column:
    model = Model(model_file)
    tracks = [
        (
            Track(str(n), str(n), None, None, len(song) / RATE_HZ, str(n)),
            audio_to_rows(model, [song]),
        )
        for n, song in enumerate(songs)
    ]
    entries = [Entry(track, len(rows), rows.copy) for track, rows in tracks]
    answers, lookup_s = {}, 0.0
    with tempfile.TemporaryDirectory() as scratch:
        written = write_database(Path(scratch), model=model_file, tracks=entries)
        with Database(Path(scratch)) as database:
            for experiment in tqdm(experiments, "Earmark", disable=None):
                began = time.process_time()
                if experiment.method is not Method.ALONE:
                    answers[experiment.name] = _answer(database, tracks, experiment)
                if experiment.timed:
                    lookup_s = (time.process_time() - began) / len(experiment.clips)
    stored_bytes = written.size - len(model_file)  # the model does not grow with the library
    return Column(answers, stored_bytes * MINUTE / sum(map(len, songs)), lookup_s)


def _answer(
    database: Library, tracks: list[tuple[Track, Floats]], experiment: Experiment
) -> list[int | None]:
    if experiment.method is Method.GUESS:
        return [_nearest_song(database, clip) for clip in experiment.clips]
    if experiment.method is not Method.STRANGERS:
        recogniser = Recogniser(database)
        return [_identify(recogniser, clip) for clip in experiment.clips]
    answers = []
    for song, trials in groupby(
        zip(experiment.songs, experiment.clips, strict=True), itemgetter(0)
    ):
        recogniser = Recogniser(MemoryLibrary(database.model, tracks[:song] + tracks[song + 1 :]))
        answers += [_identify(recogniser, clip) for _, clip in trials]
    return answers


def _identify(recogniser: Recogniser, clip: Samples) -> int | None:
    match = recogniser.identify([clip])
    return int(match.track.id) if match else None


def _nearest_song(library: Library, clip: Samples) -> int:
    """The accept rule never answers to so little. This is the bare guess that the thesis scores."""
    vectors = fingerprint_clip(library.model, Spectra().push(clip)).vectors
    rows, cosines = library.neighbours(vectors, 1)
    return int(np.searchsorted(library.starts, rows.flat[cosines.argmax()], side="right")) - 1
