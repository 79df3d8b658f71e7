import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from earmark.database import contents
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from tests.support.databases import DIMENSIONS, best_rows, entries, entry, paths, write


@pytest.mark.parametrize(("precision", "error"), [("float32", 0), ("int8", 0.005)])
def test_every_run_of_rows_comes_back(tmp_path, precision, error):
    tracks = [entry(number, rows) for number, rows in enumerate([0, 1, 8, 9, 19])]
    tracks[4].load_rows()[3:12] = 0
    write(tmp_path, tracks, precision=precision)
    with Database(tmp_path) as database:
        assert database.starts.tolist() == [0, 0, 1, 9, 18, 37]
        for number, track in enumerate(tracks):
            for stop in range(track.row_count + 1):
                for start in range(stop + 1):
                    rows = database.rows(number, start, stop)
                    assert (rows.dtype, rows.shape) == (np.float32, (stop - start, DIMENSIONS))
                    assert np.abs(rows - track.load_rows()[start:stop]).max(initial=0) <= error
        assert database.damaged == []
        with pytest.raises(IndexError):
            database.rows(2, 0, 9)


def test_tags_come_back_as_they_were_written(tmp_path):
    plain = entry(0, 5)
    odd = replace(plain.track, title='Été "1"\n\x00 夜', artist=None, source="caf\udce9.mp3")
    endless = replace(plain.track, id="other", album="😀" * 500_000)
    write(tmp_path, [replace(plain, track=odd), replace(plain, track=endless)])
    with Database(tmp_path) as database:
        assert database.track(0) == odd
        assert database.track(1).album == "😀" * 10_000


def test_a_database_may_be_empty(tmp_path):
    write(tmp_path, [])
    with Database(tmp_path) as database:
        assert len(database) == 0
        assert (database.neighbours(entry(0, 3).load_rows(), 4)[0] == -1).all()


def test_an_attachment_is_found_by_its_name(tmp_path):
    write(tmp_path, entries([0], 5), attachments={"notes": [b"one ", b"two"]})
    with Database(tmp_path) as database:
        assert database.attachment("notes").read_bytes() == b"one two"
        assert database.attachment("other") is None
        database.attachment("notes").write_bytes(b"one")
        assert database.attachment("notes") is None
        assert database.damaged[0].startswith("attachments/notes-")


def test_a_missing_database_says_how_to_make_one(tmp_path):
    with pytest.raises(EarmarkError, match=r"no database at .* `export-db"):
        Database(tmp_path / "nothing")


@pytest.mark.parametrize("has_pread", [True, False])
def test_threads_share_a_database(tmp_path, monkeypatch, has_pread):
    tracks = entries(range(8), 100)
    write(tmp_path, tracks, cells=True)
    if not has_pread:  # as on Windows
        monkeypatch.delattr(os, "pread", raising=False)
        monkeypatch.delattr(os, "posix_fadvise", raising=False)
    with Database(tmp_path) as database, ThreadPoolExecutor(4) as pool:

        def look_up(number):
            found = best_rows(database, database.rows(number, 0, 20))
            return database.track(number), found.tolist()

        for number, (track, found) in enumerate(pool.map(look_up, range(8))):
            assert track == tracks[number].track
            assert found == list(range(100 * number, 100 * number + 20))
        assert database.damaged == []


def test_an_open_database_survives_exports_under_it(tmp_path):
    tracks = entries(range(4), 100)
    write(tmp_path, tracks, cells=True)
    old_shards = paths(tmp_path, "shard")
    with Database(tmp_path) as database:
        for newcomer in (10, 11):
            write(tmp_path, [entry(newcomer, 100), *tracks[:0:-1]], cells=True)
            assert not any(path.exists() for path in old_shards)
            assert np.array_equal(database.rows(1, 0, 100), tracks[1].load_rows())
            assert not database.rows(0, 0, 100).any()
        assert best_rows(database, tracks[3].load_rows()[:1]) == [300]
        assert database.track(3) == tracks[3].track
        assert database.damaged == []


def test_two_open_databases_share_their_model(tmp_path):
    write(tmp_path, entries([0], 5))
    with Database(tmp_path) as old:
        write(tmp_path, entries([1], 5))
        with Database(tmp_path) as new:
            assert new.model is old.model


def test_an_export_that_finishes_during_opening_is_followed(tmp_path, monkeypatch):
    write(tmp_path, entries([0], 5))
    stale = [contents.read_manifest(tmp_path)]
    written = write(tmp_path, entries([1, 2], 5))
    read = contents.read_manifest
    monkeypatch.setattr(contents, "read_manifest", lambda f: stale.pop() if stale else read(f))
    with Database(tmp_path) as database:
        assert (database.id, len(database)) == (written.id, 2)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells where a folder has gone")
def test_a_folder_is_followed_when_renamed_and_given_up_when_deleted(tmp_path):
    folder, rows = tmp_path / "db", entry(0, 5).load_rows()
    write(folder, entries([0], 5))
    with Database(folder) as database:
        old = folder.rename(tmp_path / "db.old")
        write(folder, entries([1], 5))
        assert np.array_equal(database.rows(0, 0, 5), rows)
        shutil.rmtree(folder)
        shutil.copytree(old, folder)
        shutil.rmtree(old)
        assert np.array_equal(database.rows(0, 0, 5), rows)
        assert database.damaged == []


def test_a_link_that_is_pointed_elsewhere_changes_nothing(tmp_path):
    write(tmp_path / "old", entries([0], 5))
    write(tmp_path / "new", entries([1], 5))
    link = tmp_path / "current"
    link.symlink_to("old")
    with Database(link) as database:
        link.unlink()
        link.symlink_to("new")
        assert np.array_equal(database.rows(0, 0, 5), entry(0, 5).load_rows())
