from earmark.fingerprint.model import Model
from earmark_export import ingest
from earmark_export.catalogue import settings
from tests.support.databases import paths, snapshot, tiny_model
from tests.support.exporting import write_song

OTHER = tiny_model(16, "other", seed=1)


def model_of(export):
    return paths(export.db, "model")[0].read_bytes()


def other_model(export):
    path = export.root / "other.tflite"
    path.write_bytes(OTHER)
    return path


def test_a_model_is_remembered_even_when_its_file_has_gone(export):
    export.add(1)
    path = other_model(export)
    export(export.music, "--model", path)
    path.unlink()
    export.add(2)
    export()
    assert model_of(export) == OTHER and len(export.decoded) == 1
    assert "better model" not in export.out


def test_a_new_default_network_waits_to_be_asked_for_and_keeps_the_ids(export):
    export.add(1, 2)
    before = export(export.music)
    export.model.write_bytes(OTHER)
    export()
    assert model_of(export) == tiny_model() and export.decoded == []
    assert "--model default" in export.out
    assert export("--model", "default") == before
    assert model_of(export) == OTHER and len(export.decoded) == 2
    assert "--model default" not in export.out


def test_an_earlier_default_that_was_given_by_name_is_known_to_be_superseded(export, monkeypatch):
    export.add(1)
    former = frozenset({Model(OTHER).network_id})
    monkeypatch.setattr(settings, "_SUPERSEDED_NETWORKS", former)
    export(export.music, "--model", other_model(export))
    assert "better model" in export.out and model_of(export) == OTHER


def test_a_new_calibration_of_the_default_network_is_taken_up_at_once(export):
    export.add(1)
    export(export.music)
    export.model.write_bytes(tiny_model(name="recalibrated"))
    export()
    assert model_of(export) == tiny_model(name="recalibrated") and export.decoded == []


def test_another_model_is_refused_while_a_drive_is_away(export):
    export.add(1)
    export(export.music)
    before = snapshot(export.db)
    export.music.rename(export.root / "away")
    export("--model", other_model(export), status=2)
    assert "1 file cannot be reached" in export.err
    export()
    assert snapshot(export.db) == before


def test_a_drive_that_goes_during_a_change_of_model_loses_nothing(export, monkeypatch):
    export.add(1, 2)
    write_song(export.root / "other/3.flac", 3)
    export(export.music, export.root / "other")
    before, extract = snapshot(export.db), ingest.extract_here

    def unplug_and_extract(*arguments, **options):
        export.music.rename(export.root / "away")
        return extract(*arguments, **options)

    monkeypatch.setattr(ingest, "extract_here", unplug_and_extract)
    export("--model", other_model(export), status=2)
    assert snapshot(export.db) == before
    export("--model", "default")
    assert snapshot(export.db) == before and export.decoded == []


def test_a_file_that_is_no_model_is_refused_and_not_remembered(export):
    (song,) = export.add(1)
    export(export.music, "--model", song, status=2)
    assert "not an Earmark model" in export.err
    assert len(export(export.music)) == 1
