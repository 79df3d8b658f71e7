import csv
import json
from dataclasses import replace

import pytest

from earmark.cli.main import main
from tests.support.databases import entries, entry, flip_byte, paths, snapshot, write


def db(capsys, action, folder, *flags):
    status = main(["db", action, "--db", str(folder), *flags])
    return status, *capsys.readouterr()


def test_info_describes_a_database(tmp_path, capsys):
    written = write(tmp_path, entries(range(3), 129), precision="int8")
    status, out, _ = db(capsys, "info", tmp_path)
    assert status == 0
    assert "3, lasting 2:59" in out
    assert "387 of 24 int8" in out
    facts = json.loads(db(capsys, "info", tmp_path, "--json")[1])
    assert (facts["id"], facts["tracks"], facts["model"]) == (written.id, 3, "tiny")
    assert facts["bytes"]["shard"] == sum(map(len, snapshot(tmp_path / "shards").values()))


def test_info_mentions_a_missing_shard(tmp_path, capsys):
    write(tmp_path, entries([0], 9))
    (shard,) = paths(tmp_path, "shard")
    shard.unlink()
    assert f"{shard.name} is damaged (it is missing)" in db(capsys, "info", tmp_path)[2]


def test_verify_names_every_damaged_file(tmp_path, capsys):
    write(tmp_path, entries([0], 9), attachments={"notes": [b"some notes"]})
    status, out, err = db(capsys, "verify", tmp_path)
    assert (status, err) == (0, "")
    assert "is sound: 5 files" in out

    broken = [path for role in ("attachment", "model", "shard") for path in paths(tmp_path, role)]
    for path in broken:
        flip_byte(path)
    status, out, _ = db(capsys, "verify", tmp_path, "--json")
    assert (status, json.loads(out)["ok"]) == (2, False)
    assert [tmp_path / name for name in json.loads(out)["damaged"]] == broken


@pytest.fixture
def shelf(tmp_path):
    def tagged(number, **tags):
        return replace(entry(number, 9), track=replace(entry(number, 9).track, **tags))

    first = tagged(0, title="Jóga", artist="Björk", album="Homogenic", track_number=2, year=1997)
    hits = replace(first.track, album="Größte Hits", track_number=7)
    others = tagged(1, title="=1+1", artist="Łona"), tagged(2, title="Белая дорога")
    write(tmp_path, [replace(first, other_albums=[hits]), *others])
    return tmp_path


def test_list_shows_every_track_in_each_form(shelf, capsys):
    table = db(capsys, "list", shelf)[1].splitlines()
    assert table[1].split() == ["Björk", "Homogenic", "2", "Jóga", "0:12"] and len(table) == 4
    tracks = list(map(json.loads, db(capsys, "list", shelf, "--json")[1].splitlines()))
    assert [track["year"] for track in tracks] == [1997, None, None]
    rows = list(csv.DictReader(db(capsys, "list", shelf, "--csv")[1].splitlines()))
    assert list(rows[0]) == list(tracks[0])
    assert [row["title"] for row in rows] == ["Jóga", "'=1+1", "Белая дорога"]


@pytest.mark.parametrize(
    ("words", "found"),
    [
        (["JOGA", "bjork"], [("id0", "Homogenic")]),
        (["Bjo\u0308rk grosste"], [("id0", "Größte Hits")]),
        (["lona"], [("id1", None)]),
        (["БЕЛАЯ"], [("id2", None)]),
        ([".*"], []),
    ],
)
def test_list_searches_without_case_or_accents(shelf, capsys, words, found):
    lines = db(capsys, "list", shelf, "--json", *words)[1].splitlines()
    assert [(track["id"], track["album"]) for track in map(json.loads, lines)] == found


def test_flags_may_come_before_the_action(shelf, capsys):
    assert main(["db", "--json", "--db", str(shelf), "info"]) == 0
    assert json.loads(capsys.readouterr().out)["tracks"] == 3


def test_with_no_flag_it_is_the_configured_database(shelf, home, capsys):
    (config := home / ".config/earmark").mkdir(parents=True)
    (config / "earmark.toml").write_text(f"database = '{shelf}'")
    assert main(["db", "list"]) == 0
    assert "Jóga" in capsys.readouterr().out


def test_without_a_database_each_says_how_to_make_one(tmp_path, capsys):
    for action in ("info", "list", "verify"):
        status, _, err = db(capsys, action, tmp_path)
        assert status == 2
        assert "Make one with `export-db" in err
