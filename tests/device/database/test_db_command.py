import json

from earmark.cli.main import main
from tests.support.databases import entries, flip_byte, paths, snapshot, write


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


def test_without_a_database_both_say_how_to_make_one(tmp_path, capsys):
    for action in ("info", "verify"):
        status, _, err = db(capsys, action, tmp_path)
        assert status == 2
        assert "Make one with `export-db" in err
