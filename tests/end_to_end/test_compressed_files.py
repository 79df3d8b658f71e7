"""A first day: export compressed music, name a clip of each kind, and announce a play.

`make test-install` and `make test-bundle` run this on the commands in $EARMARK_COMMANDS.
"""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from earmark.units import RATE_HZ
from earmark_tools.tunes import tune
from tests.support.encoding import SUFFIXES, save
from tests.support.outputs import Subscriber

RATES_HZ = {"mp3": 44_100, "aac": 44_100, "vorbis": 44_100, "opus": 48_000, "flac-16": 44_100}
COMMANDS = os.environ.get("EARMARK_COMMANDS", "")


def run(program, *words):
    done = subprocess.run([Path(COMMANDS, program), *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compressed")
    for name in ("music", "clips"):
        (folder / name).mkdir()
    for seed, (kind, rate_hz) in enumerate(RATES_HZ.items()):
        stereo = np.outer(tune(seed, seconds=14), [0.9, 0.6])
        name = kind + SUFFIXES[kind]
        save(folder / "music" / name, stereo, kind, rate_hz=rate_hz)
        save(folder / "clips" / name, stereo[5 * RATE_HZ : 10 * RATE_HZ], kind, rate_hz=rate_hz)
    run("export-db", folder / "music", "-o", folder / "db", "--catalogue", folder / "catalogue")
    return folder


def test_a_clip_of_each_kind_is_named(collection):
    clips = sorted(collection.glob("clips/*"))
    answers = run("earmark", "identify", "--json", "--db", collection / "db", *clips).splitlines()
    matches = [json.loads(answer)["match"] for answer in answers]
    assert [match["track"]["title"] for match in matches] == sorted(RATES_HZ)
    assert [match["offset"] for match in matches] == pytest.approx([5] * len(clips), abs=0.15)


def test_a_play_reaches_the_broker(collection, broker):
    words = ("--db", collection / "db", "--mqtt", broker.url, "--name", "kitchen")
    with Subscriber(broker) as subscriber:
        run("earmark", "listen", *words, "--input", collection / "music/aac.m4a")
        events = map(json.loads, subscriber.wait("earmark/kitchen/events", 2))
    assert [(e["type"], e["track"]["title"]) for e in events] == [
        ("started", "aac"),
        ("ended", "aac"),
    ]
