"""`export-db` with and without the `bitstream` extra."""

import numpy as np
import pytest

from earmark import Database, Recogniser
from earmark.fingerprint.model import DEFAULT_MODEL
from earmark.units import RATE_HZ
from earmark_export import bitstream
from tests.model_export.bitstream.recordings import encoded
from tests.support.exporting import song


@pytest.fixture
def mixed(export):
    """An MP3, an AAC file and a FLAC file."""
    for seed, (name, container) in enumerate([("a.mp3", "mp3"), ("b.m4a", "ipod")]):
        (export.music / name).write_bytes(encoded(container, song(seed, 8)))
    export.add(2)
    return export


def remove_the_extra(monkeypatch):
    monkeypatch.setattr(bitstream, "find_spec", lambda name: None)


def start_afresh(export):
    export.db, export.catalogue = export.root / "other", export.root / "other.sqlite"


def test_tracks_and_offsets_are_the_same_without_the_extra(mixed, monkeypatch):
    def exported():
        tracks = mixed(mixed.music, "--model", DEFAULT_MODEL)
        with Database(mixed.db) as database:
            clips = (song(seed, 8)[2 * RATE_HZ : 7 * RATE_HZ] for seed in (0, 1))
            matches = [Recogniser(database).identify(clip) for clip in clips]
        return tracks, [match.track for match in matches], [match.offset for match in matches]

    *quick, quick_offsets = exported()
    assert "The bitstream reader took 2 files." in mixed.out
    remove_the_extra(monkeypatch)
    start_afresh(mixed)
    *plain, plain_offsets = exported()
    assert "bitstream reader" not in mixed.out
    assert quick == plain
    assert np.allclose(quick_offsets, plain_offsets, atol=0.01)


def test_installing_or_removing_the_extra_fingerprints_nothing_again(mixed, monkeypatch):
    def refresh():
        for path in mixed.music.iterdir():
            path.touch()
        mixed(mixed.music)
        return len(mixed.decoded)

    with monkeypatch.context() as patch:
        remove_the_extra(patch)
        assert refresh() == 3
    assert refresh() == 0
    start_afresh(mixed)
    assert refresh() == 3
    remove_the_extra(monkeypatch)
    assert refresh() == 0


def test_damage_found_late_gives_the_same_database_as_without_the_extra(export, monkeypatch):
    def exported():
        export(export.music)
        assert "bitstream reader" not in export.out
        return [path.read_bytes() for path in (export.db / "shards").iterdir()]

    data = bytearray(encoded("ipod", song(0, 20), bit_rate=48_000, movflags="faststart"))
    data[-3_000:-2_700] = b"\xff" * 300
    (export.music / "a.m4a").write_bytes(data)
    first = exported()
    remove_the_extra(monkeypatch)
    start_afresh(export)
    assert first == exported() != []
