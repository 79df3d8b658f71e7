import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from earmark.database.reader import Database
from earmark.paths import default_catalogue
from earmark_export.cli import main
from tests.support.databases import snapshot
from tests.support.exporting import write_song


def run_sql(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "remembers no folders"),
        (["music", "missing"], "the folder missing does not exist"),
        (["music/1.flac"], "is not a folder"),
        (["music", "--forget", "other"], "cannot forget other"),
        (["music", "-o", "music"], "holds other things"),
        (["music", "--catalogue", "db/catalogue"], "must lie outside the database"),
        (["music", "--catalogue", "music"], "cannot use the catalogue"),
        (["music", "--catalogue", "music/1.flac"], "is not an Earmark catalogue"),
    ],
)
def test_a_mistaken_command_says_what_is_wrong_before_any_work(export, monkeypatch, words, message):
    export.add(1)
    before = snapshot(export.music)
    monkeypatch.chdir(export.root)
    export(*words, status=2)
    assert message in export.err
    assert not export.db.exists() and snapshot(export.music) == before and export.decoded == []


def test_a_run_that_can_export_nothing_fails_and_leaves_the_database(export):
    (path,) = export.add(1)
    export(export.music)
    before = snapshot(export.db)
    path.write_text("overwritten")
    export(status=2)
    assert "1.flac: not an audio file" in export.out and "no music to export" in export.err
    assert snapshot(export.db) == before


def test_the_default_catalogue_lies_outside_the_database(export, home):
    export.add(1)
    assert main([str(export.music), "-o", str(export.db)]) == 0
    assert main(["-o", str(export.db)]) == 0
    assert default_catalogue(export.db).is_file() and home in default_catalogue(export.db).parents


def test_a_database_made_from_another_catalogue_is_not_replaced_in_silence(export):
    export.add(1)
    export(export.music)
    export.catalogue.unlink()
    export(status=2)
    assert "give its --catalogue" in export.err
    export(write_song(export.root / "more/2.flac", 2).parent)
    assert "Another catalogue made the database" in export.out


def test_another_programs_database_is_left_alone(export):
    run_sql(export.catalogue, "CREATE TABLE accounts (name)")
    before = export.catalogue.read_bytes()
    export(export.music, status=2)
    assert "not an Earmark catalogue" in export.err and export.catalogue.read_bytes() == before


def test_a_catalogue_from_the_future_is_refused(export):
    export.add(1)
    export(export.music)
    run_sql(export.catalogue, "PRAGMA user_version = 3")
    export(status=2)
    assert "has format 3, and this Earmark reads up to 2" in export.err


def test_decayed_fingerprints_in_the_catalogue_never_reach_a_database(export):
    export.add(1)
    export(export.music)
    before = snapshot(export.db)
    shutil.rmtree(export.db)
    run_sql(export.catalogue, "UPDATE fingerprints SET rows = zeroblob(length(rows))")
    export(status=2)
    assert "damaged" in export.err
    export()
    assert snapshot(export.db) == before


def test_a_version_1_catalogue_still_opens_whole(export):
    """The fixture is never made again. Its folder is on no machine, so nothing is decoded."""
    shutil.copy(Path(__file__).with_name("catalogue-v1.sqlite"), export.catalogue)
    tracks = export()
    first, second = tracks["Music/Album/01.flac"], tracks["Music/caf\ufffd.wav"]
    assert (first.id, first.title, first.artist, first.album) == (
        "88f1b95b20e7fb958e01d88b",
        "Étude",
        "Earmark",
        "One",
    )
    assert (second.title, second.duration, len(tracks)) == ("caf\ufffd", 3, 2)
    assert "kept 3 files" in export.out
    with Database(export.db) as database:
        assert database.model.notes.name == "tiny"
        assert np.allclose(np.linalg.norm(database.rows(0, 0, 6), axis=1), 1, atol=1e-5)
