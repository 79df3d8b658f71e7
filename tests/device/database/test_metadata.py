from dataclasses import replace

import pytest

from earmark.database.covers import cover_id
from earmark.database.metadata import Metadata
from earmark.database.reader import Database
from earmark.database.verify import verify_database
from tests.support.databases import entry, flip_byte, paths, write

COVERS = {cover_id(jpeg): jpeg for jpeg in (bytes([number]) * 900 for number in range(40))}
FIRST = next(iter(COVERS))
TRACK = replace(entry(0).track, cover=FIRST, album="One", year=1999)
ENTRY = replace(entry(0, 9), track=TRACK)

readers = pytest.mark.parametrize("reader", [Database, Metadata])


@readers
def test_covers_are_read_by_id_even_after_the_next_export(tmp_path, reader):
    write(tmp_path, [ENTRY], covers=COVERS)
    with reader(tmp_path) as database:
        write(tmp_path, [entry(1, 9)])
        assert {cover: database.cover(cover) for cover in COVERS} == COVERS
        for unknown in ("", "0" * 20, FIRST[:10], "../manifest.json", "\udce9" * 20):
            assert database.cover(unknown) is None


@readers
def test_each_album_keeps_its_own_tags(tmp_path, reader):
    other = replace(TRACK, album="Two", year=None, cover=None, track_number=4)
    write(tmp_path, [replace(ENTRY, other_albums=[other]), entry(1, 9)], covers=COVERS)
    with reader(tmp_path) as database:
        assert database.albums(0) == [TRACK, other]
        assert list(database.tracks()) == [TRACK, *database.albums(1)]


def test_a_new_cover_changes_one_pack(tmp_path):
    write(tmp_path, [ENTRY], covers=COVERS)
    before = set(paths(tmp_path, "attachment"))
    write(tmp_path, [ENTRY], covers=COVERS | {cover_id(b"new"): b"new"})
    assert len(set(paths(tmp_path, "attachment")) - before) == 1 < len(before)


@pytest.mark.parametrize("where", [0.1, 1])
def test_a_damaged_cover_is_named_withheld_and_mended(tmp_path, where):
    covers = {FIRST: COVERS[FIRST]}
    write(tmp_path, [ENTRY], covers=covers)
    flip_byte(*paths(tmp_path, "attachment"), where)
    with Database(tmp_path) as database:
        assert database.cover(FIRST) is None and database.track(0) == TRACK
        assert database.damaged == list(verify_database(tmp_path)) != []
    write(tmp_path, [ENTRY], covers=covers)
    assert verify_database(tmp_path) == {}


@pytest.mark.parametrize(
    ("covers", "cause"), [({}, "cover is missing"), ({FIRST: b"other"}, "not the one that its id")]
)
def test_verify_finds_a_missing_or_misnamed_cover(tmp_path, covers, cause):
    write(tmp_path, [ENTRY], covers=covers)
    (sentence,) = verify_database(tmp_path).values()
    assert cause in sentence
