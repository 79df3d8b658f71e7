import json
import os
import shutil

import numpy as np
import pytest

from earmark.cli.main import main
from earmark.database.manifest import MANIFEST
from earmark.database.reader import Database
from earmark.errors import EarmarkError
from tests.support.databases import (
    best_rows,
    edit_manifest,
    entries,
    flip_byte,
    paths,
    snapshot,
    write,
)

TRACKS = entries(range(16))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    write(folder, TRACKS, cells=True)
    assert len(paths(folder, "shard")) > 1
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "db")


def link_outside(path):
    path.symlink_to(path.rename(path.parents[2] / "outside"))


def replace_with_pipe(path):
    path.unlink()
    os.mkfifo(path)


def decay(path):
    status = path.stat()
    flip_byte(path)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (decay, "checksum mismatch"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "truncated"),
        (os.unlink, "it is missing"),
        (link_outside, "it is a link"),
        (replace_with_pipe, "it is not a plain file"),
    ],
)
def test_a_damaged_shard_is_named_passed_over_and_repaired(original, folder, capsys, damage, cause):
    shard = paths(folder, "shard")[0]
    name = f"shards/{shard.name}"
    damage(shard)
    with Database(folder) as database:
        lost = 0
        for number, track in enumerate(TRACKS):
            rows = database.rows(number, 0, track.row_count)
            is_read = rows.any(axis=1)
            assert np.array_equal(rows[is_read], track.load_rows()[is_read])
            lost += (~is_read).sum()
        assert is_read.all()
        assert lost == 8 if damage is decay else lost > 8
        assert database.damaged == [name]
        assert database.problems[0].startswith(f"shard {name} is damaged ({cause}")

    assert main(["db", "verify", "--db", str(folder)]) == 2
    assert f"{name} is damaged ({cause}" in capsys.readouterr().err
    written = write(folder, TRACKS, cells=True)
    assert (written.repaired, written.shards_written) == ((name,), 1)
    assert snapshot(folder) == snapshot(original)


def test_a_missing_shard_is_known_before_anything_is_read(folder):
    paths(folder, "shard")[0].unlink()
    with Database(folder) as database:
        assert len(database.damaged) == 1


def test_sound_rows_in_the_wrong_shard_are_not_believed(tmp_path):
    write(tmp_path / "ours", entries([1], 20))
    write(tmp_path / "theirs", entries([2], 20))
    shutil.copyfile(*paths(tmp_path / "theirs", "shard"), *paths(tmp_path / "ours", "shard"))
    with Database(tmp_path / "ours") as database:
        assert not database.rows(0, 0, 20).any()


def test_a_damaged_cell_costs_only_its_rows(folder):
    (index,) = paths(folder, "index")
    flip_byte(index, where=0.2)
    with Database(folder) as database:
        assert (best_rows(database, TRACKS[0].load_rows()[:200]) == range(200)).mean() > 0.95
        assert database.damaged == [f"index/{index.name}"]


@pytest.mark.parametrize("role", ["model", "tracks", "index", "manifest"])
def test_damage_to_what_is_essential_is_named_and_repaired(original, folder, capsys, role):
    (path,) = paths(folder, role) or [folder / MANIFEST]
    flip_byte(path, where=0.999)
    with pytest.raises(EarmarkError, match=f"{path.name} is damaged .* Run export-db again"):
        Database(folder)
    assert main(["db", "verify", "--db", str(folder)]) == 2
    assert path.name in capsys.readouterr().err
    write(folder, TRACKS, cells=True)
    assert snapshot(folder) == snapshot(original)


def test_an_altered_manifest_is_refused(folder):
    manifest = folder / MANIFEST
    manifest.write_text(manifest.read_text().replace("float32", "int8"))
    with pytest.raises(EarmarkError, match="checksum mismatch"):
        Database(folder)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_manifest_saved_by_an_editor_still_opens(folder, encoding):
    manifest = folder / MANIFEST
    text = json.dumps(json.loads(manifest.read_text()), indent=2, sort_keys=True)
    manifest.write_text(text, encoding, newline="\r\n")
    with Database(folder) as database:
        assert len(database) == len(TRACKS)


def test_a_format_from_the_future_is_neither_read_nor_replaced(folder):
    (folder / MANIFEST).write_text('{"format": 2, "everything": "else"}')
    before = snapshot(folder)
    for attempt in (Database, lambda folder: write(folder, TRACKS)):
        with pytest.raises(EarmarkError, match=r"format 2, .* up to 1\. Update Earmark"):
            attempt(folder)
    assert snapshot(folder) == before


@pytest.mark.parametrize("way", ["../", "/", "shards/../../", "C:\\", "..\\", "\x00"])
def test_a_path_cannot_leave_the_folder(folder, way):
    def redirect(fields):
        fields["files"][-1]["path"] = way + fields["files"][-1]["path"]

    edit_manifest(folder, redirect)
    with pytest.raises(EarmarkError, match="is not a path that a database uses"):
        Database(folder)


def test_a_subfolder_cannot_lead_elsewhere(folder):
    (folder / "shards").symlink_to((folder / "shards").rename(folder.parent / "elsewhere"))
    with pytest.raises(EarmarkError, match="shards is a link"):
        Database(folder)
