"""Collections as people have them, from `export-db` to `earmark identify`."""

import math
import os

import numpy as np
import pytest

from earmark.database.reader import Database
from earmark.events import Track
from earmark.fingerprint.model import DEFAULT_MODEL, Model
from earmark.fingerprint.pipeline import audio_to_rows
from earmark.units import RATE_HZ, ROW_S
from earmark_export.database.writer import Entry, write_database
from earmark_tools.tunes import tune
from tests.support.encoding import encode, save, wav_header
from tests.support.identifying import assert_found, identify
from tests.support.library import export

# Each file holds the tune with its number for a seed, whatever its name suggests.
NAMES = [
    ("LOUD.FLAC", "flac-24"),
    ("really a flac.mp3", "flac-16"),
    ("really an mp3.wav", "mp3"),
    ("no extension", "vorbis"),
    ("Café Müller.m4a", "aac"),
    (os.fsdecode(b"caf\xe9.opus"), "opus"),
    ("lossless.m4a", "alac"),
    ("old.wma", "wma"),
    ("mac.aif", "aiff"),
]
BROKEN = {
    "nothing.mp3": (b"", "empty"),
    "half.flac": (encode(tune(50, seconds=6), "flac-16")[:30_000], "truncated"),
    "notes.wav": (b"Buy more records.", "not an audio file"),
    "slow.wav": (wav_header(10**5, rate_hz=1) + bytes(10**5), "outside the limits"),
}
LITTER = {"back.jpg": b"\xff\xd8\xff\xe0" + bytes(99), "._LOUD.FLAC": b"\0\5\x16\7" + bytes(99)}
JINGLE = tune(60, seconds=3)
TWICE = tune(61, seconds=12)


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    """The music folder, its database, and all that the export printed."""
    music = tmp_path_factory.mktemp("awkward") / "My Music"
    (music / "deeper").mkdir(parents=True)
    (music / "deeper/loop").symlink_to(music)
    for seed, (name, kind) in enumerate(NAMES):
        save(music / name, tune(seed, seconds=7), kind, rate_hz=24_000)
    for name, content in ({name: data for name, (data, _) in BROKEN.items()} | LITTER).items():
        (music / name).write_bytes(content)
    save(music / "jingle.wav", JINGLE)
    save(music / "opposed.wav", np.outer(tune(62, seconds=7), [1, -1]))
    save(music / "twice.flac", TWICE, "flac-16")
    save(music / "deeper/twice.mp3", TWICE, "mp3", rate_hz=44_100)
    done = export(music, music.parent / "db")
    return music, music.parent / "db", done.stdout + done.stderr


@pytest.mark.parametrize("seed", range(len(NAMES)), ids=[kind for _, kind in NAMES])
def test_a_file_of_any_name_and_format_is_exported_and_found(seed, collection, tmp_path):
    music, db, _ = collection
    clip = save(tmp_path / "clip.wav", tune(seed, seconds=6)[2 * RATE_HZ :])
    status, (of_clip, of_itself) = identify(db, clip, music / NAMES[seed][0])
    assert status == 0
    assert of_clip["match"]["track"] == of_itself["match"]["track"]
    assert of_clip["match"]["track"]["source"].startswith(f"My Music/{NAMES[seed][0][:3]}")
    assert of_clip["match"]["offset"] == pytest.approx(2, abs=0.15)


def test_broken_files_are_named_once_with_their_cause_and_litter_not_at_all(collection):
    _, _, printed = collection
    for name, (_, cause) in BROKEN.items():
        [line] = [line for line in printed.splitlines() if name in line]
        assert cause in line
    assert not [word for word in [*LITTER, "loop", "Traceback"] if word in printed]


def test_a_three_second_jingle_is_found(collection):
    music, db, _ = collection
    assert_found(db, music / "jingle.wav", title="jingle", offset_s=0)


def test_a_track_in_opposite_polarity_is_found_from_mono(collection, tmp_path):
    clip = save(tmp_path / "clip.wav", tune(62, seconds=4))
    assert_found(collection[1], clip, title="opposed", offset_s=0)


def test_two_copies_of_a_recording_do_not_hide_each_other(collection, tmp_path):
    clip = save(tmp_path / "clip.wav", TWICE[5 * RATE_HZ : 9 * RATE_HZ])
    assert_found(collection[1], clip, title="twice", offset_s=5)


def test_a_library_of_one_track_finds_it_and_nothing_else(tmp_path):
    (music := tmp_path / "music").mkdir()
    save(music / "only.wav", TWICE)
    export(music, db := tmp_path / "db")
    clip = save(tmp_path / "clip.wav", TWICE[6 * RATE_HZ : 10 * RATE_HZ])
    assert_found(db, clip, title="only", offset_s=6)
    assert identify(db, save(tmp_path / "other.wav", tune(63, seconds=8)))[0] == 1


def test_each_shared_file_is_exported_or_named_and_each_odd_flac_finds_itself(shared, tmp_path):
    done = export(shared / "files", db := tmp_path / "db")
    odd = [path for path in (shared / "files/flac").iterdir() if path.name[:2] not in ("60", "63")]
    status, results = identify(db, *odd)
    assert status == 0
    for path, result in zip(odd, results, strict=True):
        assert result["match"]["track"]["source"] == f"files/flac/{path.name}"
    with Database(db) as database:
        sources = {database.track(index).source for index in range(len(database))}
    for path in shared.glob("files/*/*"):
        if path.parent.name == "collection":  # not all of it is music, and it has a test of its own
            continue
        source = path.relative_to(shared).as_posix()
        assert source in sources or f"{source}: " in done.stdout
    assert all(" files [" in line for line in done.stderr.splitlines() if line)  # progress alone


def test_offsets_are_right_at_the_end_of_a_three_hour_track(tmp_path):
    """Random rows stand for the first three hours, which would be slow to fingerprint."""
    model, lead = Model.load(), math.ceil(3 * 3600 / ROW_S)
    filler = np.random.default_rng(0).standard_normal((lead, model.dimensions), np.float32)
    filler /= np.linalg.norm(filler, axis=1, keepdims=True)
    rows = np.concatenate([filler, audio_to_rows(model, [TWICE])])
    track = Track("0" * 16, "concert", None, None, len(rows) * ROW_S, "music/concert.flac")
    entries = [Entry(track, len(rows), lambda: rows)]
    write_database(db := tmp_path / "db", model=DEFAULT_MODEL.read_bytes(), tracks=entries)
    clip = save(tmp_path / "clip.wav", TWICE[6 * RATE_HZ : 10 * RATE_HZ])
    assert_found(db, clip, title="concert", offset_s=lead * ROW_S + 6)
