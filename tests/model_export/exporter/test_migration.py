"""A catalogue of format 1, whose music is within reach."""

import shutil
import sqlite3
from contextlib import closing

from earmark_export.workers import extractor
from tests.support.exporting import listed, write_mp3, write_song

# The table of files as 0.1.0 had it, with the tags as it would have read them.
TO_FORMAT_1 = """
CREATE TABLE old (
    folder BLOB NOT NULL, path BLOB NOT NULL, volume BLOB NOT NULL,
    size INTEGER NOT NULL, modified_ns INTEGER NOT NULL, changed_ns INTEGER NOT NULL,
    digest TEXT, title TEXT, artist TEXT, album TEXT, genre TEXT,
    problem TEXT, release TEXT,
    PRIMARY KEY (folder, path)) WITHOUT ROWID;
INSERT INTO old SELECT folder, path, volume, size, modified_ns, changed_ns, digest, 'Garbled', NULL,
    NULL, NULL, problem, release FROM files;
DROP TABLE parts; DROP TABLE files; DROP TABLE unusable; DROP TABLE sheets; DROP TABLE covers;
ALTER TABLE old RENAME TO files;
CREATE INDEX files_by_digest ON files (digest);
PRAGMA user_version = 1
"""


def to_format_1(export, *statements):
    with closing(sqlite3.connect(export.catalogue)) as catalogue:
        catalogue.executescript(";".join([TO_FORMAT_1, *statements]))


def test_it_gains_the_new_fields_by_reading_tags_alone(export, monkeypatch):
    write_song(export.music / "a.flac", 1, title="Salt", date="1999", tracknumber="2")
    write_mp3(export.music / "b.mp3", 2, TIT2="Северный ветер".encode("cp1251"))
    fresh = export(export.music)
    to_format_1(export)
    monkeypatch.setattr(extractor, "stream_file", None)
    monkeypatch.setattr(extractor, "audio_digest", None)
    assert export() == fresh and fresh["music/a.flac"].year == 1999
    assert "2 retagged" in export.out


def test_an_image_is_divided_and_what_lay_in_a_bin_goes(export):
    export.add(1, 2, 3)
    before = export(export.music)
    binned = "CAST('@Recycle/3.flac' AS BLOB)"
    to_format_1(export, f"UPDATE files SET path = {binned} WHERE path = CAST('3.flac' AS BLOB)")
    (export.music / "@Recycle").mkdir()
    (export.music / "3.flac").rename(export.music / "@Recycle/3.flac")
    (export.music / "2.cue").write_text(
        "TRACK 1 AUDIO\nINDEX 1 0:0:0\nTRACK 2 AUDIO\nINDEX 1 0:2:0"
    )
    export()
    whole, *parts = listed(export.db)
    assert whole == before["music/1.flac"] and [part.duration for part in parts] == [2, 3]


def test_dts_that_was_fingerprinted_as_noise_is_decoded_again(export, shared):
    export.add(1)
    shutil.copy(shared / "files/decoding/dts-inside.wav", export.music)
    before = export(export.music)
    to_format_1(export, "UPDATE recordings SET duration = 99")
    track = export()["music/dts-inside.wav"]
    assert track == before["music/dts-inside.wav"] and export.decoded == [track.id]
