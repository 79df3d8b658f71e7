"""Puts the thesis's algorithm through the experiments."""

import time
from collections.abc import Sequence

from tqdm import tqdm

from benchmarks.thesis.classifier import classify, guess
from benchmarks.thesis.eigenspaces import Eigenspaces
from benchmarks.thesis.experiments import MINUTE, Column, Experiment, Method
from earmark.units import Samples


def measure_baseline(songs: Sequence[Samples], experiments: Sequence[Experiment]) -> Column:
    database = [Eigenspaces(song) for song in tqdm(songs, "eigenspaces", disable=None)]
    answers, lookup_s = {}, 0.0
    for experiment in tqdm(experiments, "the thesis's algorithm", disable=None):
        began = time.process_time()
        answers[experiment.name] = _answer(database, experiment)
        if experiment.timed:
            lookup_s = (time.process_time() - began) / len(experiment.clips)
    stored_bytes = sum(eigenspaces.stored_bytes for eigenspaces in database)
    return Column(answers, stored_bytes * MINUTE / sum(map(len, songs)), lookup_s)


def _answer(database: Sequence[Eigenspaces], experiment: Experiment) -> list[int | None]:
    clips, own = experiment.clips, experiment.songs
    match experiment.method:
        case Method.GUESS:
            return list(guess(database, clips))
        case Method.ONE_PASS:
            return classify(database, clips, shifts=[0])
        case Method.RETRIES:
            return classify(database, clips)
        case Method.ALONE:
            return classify(database, clips, may_match=lambda clip, song: song == own[clip])
        case Method.STRANGERS:
            return classify(database, clips, may_match=lambda clip, song: song != own[clip])
