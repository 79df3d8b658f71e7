import json

import numpy as np
import pytest

from earmark.database.reader import Database
from earmark.describe.unrecognised import UnrecognisedWatcher
from earmark.units import RATE_HZ
from earmark_export.distortions import synthetic
from tests.support import databases
from tests.support.analysis import made_up_model, model_of, play, steady, write_timbres

MUSIC = play(steady(120, 28), drums=True)
TALK = synthetic.voice(28 * RATE_HZ, np.random.default_rng(3)) / 10
HISS = np.random.default_rng(0).standard_normal(28 * RATE_HZ, np.float32) / 10


@pytest.fixture
def watcher(tmp_path):
    write_timbres(tmp_path / "db", [*map(made_up_model, range(4)), model_of(MUSIC)])
    with Database(tmp_path / "db") as database:
        yield UnrecognisedWatcher(database, now=lambda: "noon")


def hear(watcher, *sounds, playing=lambda time_s: False, start_s=0, chunk=4096):
    stream, events = np.concatenate(sounds), []
    for start in range(0, len(stream), chunk):
        samples = stream[start : start + chunk]
        time_s = start_s + (start + len(samples)) / RATE_HZ
        events += watcher.push(samples, stream_time=time_s, playing=playing(time_s))
    return events


def test_unknown_music_is_described_once_after_twenty_seconds(watcher):
    (event,) = hear(watcher, MUSIC, MUSIC)
    fields = json.loads(json.dumps(event.to_json()))
    assert 20 <= fields["stream_time"] < 22
    assert (fields["type"], fields["time"], fields["key"]) == ("unrecognised", "noon", "A minor")
    assert fields["tempo"] == pytest.approx(120, abs=1)
    assert len(fields["similar"]) == 3
    assert fields["similar"][0]["track"]["id"] == "id4"


def test_talk_noise_and_silence_get_no_event(watcher):
    assert hear(watcher, TALK, HISS, 0 * HISS) == []


def test_a_short_piece_between_talk_gets_no_event(watcher):
    assert hear(watcher, TALK[: 12 * RATE_HZ], MUSIC[: 16 * RATE_HZ], TALK) == []


@pytest.mark.parametrize("between", [HISS[: 2 * RATE_HZ] / 1000, TALK], ids=["a gap", "talk"])
def test_the_next_piece_gets_its_own_event(watcher, between):
    _, second = hear(watcher, MUSIC, between, MUSIC, MUSIC)
    assert 20 <= second.stream_time - (len(MUSIC) + len(between)) / RATE_HZ < 32


def test_the_twenty_seconds_begin_when_a_known_play_ends(watcher):
    (event,) = hear(watcher, MUSIC, MUSIC, playing=lambda time_s: 10 < time_s < 33)
    assert event.stream_time > 52.5


def test_music_on_either_side_of_a_pause_does_not_add_up(watcher):
    half = MUSIC[: 15 * RATE_HZ]
    assert hear(watcher, half) + hear(watcher, half, start_s=600) == []


@pytest.mark.parametrize("damaged", [False, True], ids=["missing", "damaged"])
def test_tempo_and_key_come_even_without_timbre_models(watcher, tmp_path, damaged):
    attachments = {"timbre": [b"not timbre models at all"]} if damaged else {}
    databases.write(tmp_path / "other", databases.entries([0], 2), attachments=attachments)
    with Database(tmp_path / "other") as other:
        watcher.swap(other)
        (event,) = hear(watcher, MUSIC, chunk=len(MUSIC))
    assert (event.key, event.genre, event.similar) == ("A minor", None, ())
