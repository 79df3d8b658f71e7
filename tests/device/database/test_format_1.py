"""Every release must open the databases in format-1/. Never write them again.

Each has a tiny model. `float32` has a segment of cells, from which a track has left, and a flat
one for a track that came later.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from earmark.database.reader import Database
from earmark.database.verify import verify_database
from earmark.events import Track
from earmark.fingerprint.pipeline import audio_to_rows
from earmark_export.database.writer import Entry
from tests.support.databases import best_rows, unit_rows, write

FIXTURES = Path(__file__).parent / "format-1"
TRACKS = [
    Track("first", "Été", "Ana & the 夜", "An Album", 88.25, "music/01 Été.flac"),
    Track("second", "caf\udce9", None, None, 4.5, "music/caf\udce9.mp3"),
    Track("third", "Later", "Ana", None, 5.0, "more/later.ogg"),
]
ROW_COUNTS = [190, 10, 11]
# If these change, what a device hears no longer fits what its database holds.
CHIRP_ROWS = [
    [-0.3888, -0.1399, -0.281],
    [0.2151, 0.08, 0.3683],
    [0.2549, 0.3223, 0.2756],
    [0.2874, -0.2525, 0.4072],
]


def rows_of(track):
    places = np.arange(ROW_COUNTS[track] * 24).reshape(-1, 24) + 10_000 * track
    rows = unit_rows(np.sin(places**2 % 1009))
    rows[4] = 0
    return rows


@pytest.mark.parametrize(("precision", "error"), [("float32", 1e-6), ("int8", 0.005)])
def test_a_format_1_database_opens_whole(precision, error):
    assert verify_database(FIXTURES / precision) == {}
    with Database(FIXTURES / precision) as database:
        assert [database.track(number) for number in range(len(database))] == TRACKS
        assert database.starts.tolist() == [0, 190, 200, 211]
        for number, count in enumerate(ROW_COUNTS):
            rows = rows_of(number)
            assert np.allclose(database.rows(number, 0, count), rows, rtol=0, atol=error)
            found = best_rows(database, rows[5:]) - database.starts[number]
            assert found.tolist() == list(range(5, count))
        assert database.attachment("notes").read_bytes() == b"Kept beside the fingerprints.\n"
        chirp = np.sin(np.arange(22_050) ** 2 / 30_000).astype(np.float32)
        assert np.allclose(audio_to_rows(database.model, [chirp])[:, :3], CHIRP_ROWS, atol=0.001)


def test_a_format_1_database_can_be_exported_into(tmp_path):
    folder = shutil.copytree(FIXTURES / "float32", tmp_path / "db")
    write(folder, [Entry(TRACKS[2], ROW_COUNTS[2], lambda: rows_of(2))])
    assert verify_database(folder) == {}
    assert len(list(folder.glob("*/*"))) == 2
