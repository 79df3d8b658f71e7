import errno
import itertools
import os
import shutil
from dataclasses import replace

import pytest

from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.errors import EarmarkError
from earmark_export.database.staging import check_destination
from tests.support.databases import entries, entry, snapshot, write

OLD, NEW = entries([0, 1], 20), entries([1, 2, 3], 20)


@pytest.mark.parametrize("previous", [OLD, None])
def test_an_export_killed_at_any_step_leaves_a_whole_database(tmp_path, previous):
    folder, wrecks = tmp_path / "db", []
    if previous:
        write(folder, previous)

    def copying_first(step):
        def copy_and_step(*arguments, **options):
            # What is on the disk now is what a kill would leave.
            wrecks.append(shutil.copytree(folder, tmp_path / f"wreck-{len(wrecks)}"))
            return step(*arguments, **options)

        return copy_and_step

    with pytest.MonkeyPatch.context() as patch:
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        write(folder, NEW)

    lengths = set()
    for wreck in wrecks:
        if previous or (wreck / "manifest.json").exists():
            assert verify_database(wreck) == {}
            with Database(wreck) as database:
                lengths.add(len(database))
        write(wreck, NEW)
        assert snapshot(wreck) == snapshot(folder)
    assert lengths == ({2, 3} if previous else {3})


def test_what_a_killed_export_left_is_cleared_away(tmp_path):
    write(tmp_path / "other", OLD)
    (tmp_path / "other" / "manifest.json").unlink()
    write(tmp_path / "other", NEW)
    write(tmp_path / "fresh", NEW)
    assert snapshot(tmp_path / "other") == snapshot(tmp_path / "fresh")


@pytest.mark.parametrize("files_that_fit", range(4))
def test_a_full_disk_leaves_the_folder_as_it_was(tmp_path, monkeypatch, files_that_fit):
    write(tmp_path, OLD)
    before, files, rename = snapshot(tmp_path), itertools.count(), os.replace

    def fill_up(source, target):
        if next(files) >= files_that_fit:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        rename(source, target)

    monkeypatch.setattr(os, "replace", fill_up)
    with pytest.raises(EarmarkError, match="No space left on device"):
        write(tmp_path, NEW)
    assert snapshot(tmp_path) == before


def test_a_second_export_is_kept_out(tmp_path):
    def load_while_another_starts():
        with pytest.raises(EarmarkError, match="another export is writing"):
            write(tmp_path, OLD)
        return NEW[0].load_rows()

    write(tmp_path, [replace(NEW[0], load_rows=load_while_another_starts)])
    assert verify_database(tmp_path) == {}


def test_files_that_it_did_not_write_are_kept(tmp_path):
    write(tmp_path, OLD)
    names = ["notes.txt", "shards/mine.msgpack", f"shards/{'0' * 20}.msgpack", ".a.partial"]
    for name in names:
        (tmp_path / name).write_text("mine")
    write(tmp_path, NEW)
    assert [(tmp_path / name).read_text() for name in names] == ["mine"] * 4


@pytest.mark.parametrize("name", ["song.flac", "manifest.json", "index/page.html"])
def test_an_unrelated_folder_is_not_taken_over(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text('{"name": "a web app"}')
    before = snapshot(tmp_path)
    with pytest.raises(EarmarkError, match=f"holds other things, such as {name}"):
        write(tmp_path, OLD)
    assert snapshot(tmp_path) == before
    with pytest.raises(EarmarkError, match="is a file"):
        check_destination(tmp_path / name)


def test_a_fresh_drive_counts_as_empty(tmp_path):
    (tmp_path / "lost+found").mkdir()
    (tmp_path / ".DS_Store").touch()
    assert write(tmp_path, [entry(0, 9)]).shards == 1
