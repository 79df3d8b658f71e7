import os
import shutil
from pathlib import Path

import pytest

from earmark.database.manifest import read_manifest
from earmark_export import ingest
from tests.support.databases import flip_byte, paths, snapshot
from tests.support.exporting import write_song


def test_unchanged_files_are_not_read_and_nothing_is_written(export):
    export.add(1, 2)
    export(export.music)
    before = snapshot(export.db)
    export()
    assert (export.decoded, export.err, snapshot(export.db)) == ([], "", before)
    assert "0 added, 2 unchanged" in export.out and "wrote 0 of" in export.out


def test_moved_and_retagged_files_keep_their_id_and_shard_undecoded(export):
    moved, retagged, deleted, replaced = export.add(1, 2, 3, 4)
    before = export(export.music)
    moved.rename(export.music / "renamed.flac")
    write_song(retagged, 2, title="Better", artist="Someone")
    deleted.unlink()
    write_song(replaced, 5)
    after = export()
    assert set(after) == {"music/renamed.flac", "music/2.flac", "music/4.flac"}
    assert after["music/renamed.flac"].id == before["music/1.flac"].id
    assert after["music/renamed.flac"].title == "renamed"
    assert after["music/2.flac"].id == before["music/2.flac"].id
    assert after["music/2.flac"].title == "Better"
    assert export.decoded == [after["music/4.flac"].id] != [before["music/4.flac"].id]
    assert "0 added, 1 changed, 1 retagged, 1 moved, 1 removed, 0 unchanged" in export.out


def test_a_retag_that_keeps_the_size_and_time_is_seen(export):
    path = write_song(export.music / "a.flac", 1, title="Old")
    export(export.music)
    status = path.stat()
    path.write_bytes(path.read_bytes().replace(b"=Old", b"=New"))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert export()["music/a.flac"].title == "New"


def test_folders_add_up_and_only_forget_drops_one(export, monkeypatch):
    export.add(1)
    write_song(export.root / "more/2.flac", 2)
    monkeypatch.chdir(export.music)
    export(".")
    monkeypatch.chdir(export.root)
    assert set(export("more/")) == {"music/1.flac", "more/2.flac"}
    assert set(export("--forget", "more/../music")) == {"more/2.flac"}
    assert "1 removed" in export.out
    assert export("--forget", "more") == {}
    assert (export.music / "1.flac").exists()


def test_a_folder_inside_another_is_exported_once(export):
    export.add(1, below="album")
    (track,) = export(export.music / "album").values()
    assert export(export.music)["music/album/1.flac"].id == track.id
    assert export.decoded == [] and "duplicate" not in export.out and "kept" not in export.out


@pytest.mark.parametrize("leaves_mount_point", [False, True])
def test_a_folder_that_is_away_keeps_its_tracks(export, leaves_mount_point):
    export.add(1, 2)
    export(export.music)
    before = snapshot(export.db)
    away = export.music.rename(export.root / "away")
    if leaves_mount_point:
        export.music.mkdir()
        (export.music / "NOT MOUNTED").touch()
    export(export.music)
    assert snapshot(export.db) == before
    assert f"kept 2 files of {export.music}" in export.out
    shutil.copytree(away, export.music, dirs_exist_ok=True)
    export()
    assert export.decoded == [] and "2 unchanged" in export.out


def test_a_drive_below_the_folder_keeps_its_tracks_only_while_unmounted(export, monkeypatch):
    export.add(1)
    on_drive = export.add(2, 3, below="nas")
    mounts = {"/", str(export.music / "nas")}
    monkeypatch.setattr(os.path, "ismount", lambda path: os.fsdecode(path) in mounts)
    export(export.music)
    on_drive[0].unlink()
    assert len(export()) == 2
    on_drive[1].unlink()
    mounts.remove(str(export.music / "nas"))
    assert len(export()) == 2
    assert "nas: not mounted" in export.out
    assert list(export("--forget", export.music / "nas")) == ["music/1.flac"]


def test_a_folder_bound_from_the_same_drive_is_a_drive_too(export, monkeypatch):
    export.add(1)
    (bound,) = export.add(2, below="my nas")
    table = export.root / "mounts"
    table.write_text(f"/dev/sda {export.music}/my\\040nas ext4 rw 0 0\n")
    monkeypatch.setattr("earmark_export.collection.walk.MOUNT_TABLE", table)
    export(export.music)
    bound.unlink()
    table.write_text("")
    assert len(export()) == 2
    assert "my nas: not mounted" in export.out


def test_forgetting_a_folder_within_another_says_why_its_tracks_stay(export):
    (path,) = export.add(1, below="album")
    export(export.music, path.parent)
    assert len(export("--forget", path.parent)) == 1
    assert f"is still exported, as part of {export.music}" in export.out


@pytest.mark.parametrize("ending", ["unlink", "forget"])
def test_a_link_to_a_drive_that_is_away_keeps_its_tracks_for_now(export, ending):
    export.add(1, below="link two")
    write_song(export.root / "drive/2.flac", 2)
    (export.music / "link").symlink_to(export.root / "drive")
    export(export.music)
    shutil.rmtree(export.root / "drive")
    assert len(export()) == 2
    if ending == "unlink":
        (export.music / "link").unlink()
    words = ["--forget", export.music / "link"] if ending == "forget" else []
    assert list(export(*words)) == ["music/link two/1.flac"] and export.decoded == []


def test_a_collection_that_has_moved_goes_by_its_new_name(export):
    export.add(1)
    (track,) = export(export.music).values()
    assert export(export.music.rename(export.root / "new"))["new/1.flac"].id == track.id
    assert export.decoded == [] and "duplicate" not in export.out


def test_the_write_ahead_log_does_not_grow_with_the_collection(export, monkeypatch):
    export.add(*range(12))
    record, sizes = ingest.record_extracted, []

    def note_and_record(catalogue, *rest):
        catalogue.execute("PRAGMA wal_autocheckpoint = 1")
        sizes.append(Path(f"{export.catalogue}-wal").stat().st_size)
        return record(catalogue, *rest)

    monkeypatch.setattr(ingest, "record_extracted", note_and_record)
    export(export.music)
    assert sizes[-1] < 1.5 * sizes[1]


def test_two_fresh_exports_give_the_same_bytes(export):
    export.add(1, 2, 3)
    write_song(export.music / "copy.wav", 2)
    export(export.music)
    first = snapshot(export.db)
    elsewhere = shutil.copytree(export.music, export.root / "elsewhere/music")
    export.db, export.catalogue = export.root / "db2", export.root / "catalogue2"
    export(elsewhere, "-j", 3)
    assert snapshot(export.db) == first


def test_a_damaged_or_deleted_database_is_made_again_from_the_catalogue(export):
    export.add(1, 2)
    export(export.music, "--precision", "int8")
    before = snapshot(export.db)
    flip_byte(paths(export.db, "shard")[0])
    export()
    assert snapshot(export.db) == before and "repaired" in export.out
    shutil.rmtree(export.db)
    export()
    assert snapshot(export.db) == before and export.decoded == []


def test_each_database_of_one_catalogue_keeps_its_precision(export):
    export.add(1)
    export(export.music)
    export("-o", export.root / "small", "--precision", "int8")
    assert export.decoded == []
    export()
    assert read_manifest(export.db).precision == "float32"
    assert read_manifest(export.root / "small").precision == "int8"
