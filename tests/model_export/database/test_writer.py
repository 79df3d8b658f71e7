import tracemalloc
import zlib
from dataclasses import replace

import msgpack
import numpy as np
import pytest

from earmark.database.manifest import MANIFEST, read_manifest
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.units import ROW_S
from earmark_export.database import index
from earmark_export.database.quantiser import kmeans, nearest
from tests.support.databases import DIMENSIONS, entries, entry, paths, snapshot, tiny_model, write


def never_loaded(tracks):
    return [replace(track, load_rows=lambda: pytest.fail("rows were loaded")) for track in tracks]


def test_shards_are_plain_msgpack(tmp_path):
    tracks = entries(range(14))
    write(tmp_path, tracks)
    found = {}
    for path in tmp_path.glob("shards/*.msgpack"):
        shard = msgpack.unpackb(path.read_bytes())
        for track in shard["tracks"]:
            for number, (crc, piece) in enumerate(track["pieces"]):
                assert crc == zlib.crc32(piece, (track["key"] + number) % 2**32)
            data = b"".join(piece for _, piece in track["pieces"])
            found[track["id"]] = np.frombuffer(data, shard["dtype"]).reshape(
                -1, shard["dimensions"]
            )
    assert len(found) == len(tracks)
    assert all(np.array_equal(found[track.track.id], track.load_rows()) for track in tracks)


@pytest.mark.parametrize(("precision", "most_kb"), [("float32", 60), ("int8", 15)])
def test_a_minute_of_music_fits_its_allowance(tmp_path, precision, most_kb):
    write(tmp_path, entries(range(5), 129, 112), model=tiny_model(112), precision=precision)
    size = sum(path.stat().st_size for path in paths(tmp_path, "shard"))
    assert size / 1000 / (5 * 129 * ROW_S / 60) <= most_kb


@pytest.mark.parametrize("cells", [False, True])
def test_two_fresh_exports_give_the_same_bytes(tmp_path, cells):
    for name in ("one", "two"):
        written = write(tmp_path / name, entries(range(5)), cells=cells, attachments={"a": [b"a"]})
    files = snapshot(tmp_path / "one")
    assert files == snapshot(tmp_path / "two")
    assert written.size == sum(map(len, files.values()))
    assert files.keys() == {
        MANIFEST,
        *(file.path for file in read_manifest(tmp_path / "one").files),
    }


def test_clustering_does_not_depend_on_the_order_of_sums():
    points = np.rint(entry(0, 3000, 112).load_rows() * 127).astype(np.int8)
    centres = kmeans(points, 50, rounds=3)
    exact = points.astype(float) @ centres.astype(float).T
    assert np.array_equal(points.astype(np.float32) @ centres.T, exact)
    distances = ((points[:300, None] - centres.astype(float)) ** 2).sum(axis=2)
    assert np.array_equal(nearest(points[:300], centres), distances.argmin(axis=1))


@pytest.mark.parametrize("cells", [False, True])
def test_with_nothing_changed_nothing_is_loaded_or_written(tmp_path, cells):
    tracks = entries(range(5))
    first = write(tmp_path, tracks, cells=cells)
    files = {path: path.stat().st_ino for path in tmp_path.rglob("*")}
    again = write(tmp_path, never_loaded(tracks), cells=cells)
    assert (again.id, again.bytes_written) == (first.id, 0)
    assert {path: path.stat().st_ino for path in tmp_path.rglob("*")} == files


def test_new_tags_or_a_new_calibration_leave_shards_and_index_alone(tmp_path):
    tracks = entries(range(5))
    write(tmp_path, tracks)
    tracks[2] = replace(tracks[2], track=replace(tracks[2].track, title="New"))
    write(tmp_path, never_loaded(tracks), model=tiny_model(name="recalibrated"))
    with Database(tmp_path) as database:
        assert (database.track(2).title, database.model.notes.name) == ("New", "recalibrated")


@pytest.mark.parametrize(
    ("version", "options"),
    [("2", {}), ("", {"model": tiny_model(seed=1)}), ("", {"precision": "int8"})],
)
def test_other_rows_under_the_same_id_are_written(tmp_path, version, options):
    write(tmp_path, [entry(0, 9)])
    rows = entry(1, 9).load_rows()
    write(tmp_path, [replace(entry(0, rows), rows_version=version)], **options)
    with Database(tmp_path) as database:
        assert np.allclose(database.rows(0, 0, 9), rows, atol=0.005)


def test_adding_an_album_changes_little(tmp_path):
    tracks = entries(range(200), 300)
    before = write(tmp_path, tracks, cells=True)
    after = write(
        tmp_path, [*tracks[:90], *entries(range(500, 508), 300), *tracks[90:]], cells=True
    )
    assert after.shards_written <= 3 < 10 < before.shards
    assert after.bytes_written < before.size / 5


def test_after_much_change_the_index_is_as_a_fresh_export_makes_it(tmp_path):
    for count, segment_count in [(20, 1), (21, 2), (22, 2), (20, 1), (26, 1)]:
        write(tmp_path / "grown", entries(range(count), 30), cells=True)
        assert len(paths(tmp_path / "grown", "index")) == segment_count
    write(tmp_path / "fresh", entries(range(26), 30), cells=True)
    assert snapshot(tmp_path / "grown") == snapshot(tmp_path / "fresh")


def test_memory_does_not_grow_with_the_rows(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "_SAMPLE_ROWS", 2000)
    monkeypatch.setattr(index, "_BATCH_ROWS", 4000)
    rows, peaks = entry(0, 4000).load_rows(), []
    for count in (5, 40):
        tracks = [replace(entry(number, rows), load_rows=rows.copy) for number in range(count)]
        tracemalloc.start()
        write(tmp_path / str(count), tracks, cells=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 35 * 4000 * 5  # even an index entry takes 10 bytes


@pytest.mark.parametrize("rows", [np.full((9, DIMENSIONS), np.nan), np.zeros((9, 3))])
def test_rows_that_do_not_fit_the_model_are_refused(tmp_path, rows):
    with pytest.raises(EarmarkError, match=r"music/0\.flac do not fit"):
        write(tmp_path, [entry(0, rows.astype(np.float32))])
