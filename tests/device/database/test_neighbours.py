import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from earmark.database.ranking import highest
from earmark.database.reader import Database
from earmark_export.database import index
from tests.support.databases import (
    DIMENSIONS,
    best_rows,
    entries,
    entry,
    paths,
    tiny_model,
    unit_rows,
    write,
)


@given(st.integers(0, 3000), st.integers(1, 5), st.integers(1, 40), st.integers(2, 9999))
def test_the_highest_scores_are_found_exactly(candidates, vectors, count, levels):
    scores = np.random.default_rng(levels).integers(levels, size=(candidates, vectors))
    places, found = highest(scores.astype(np.int16), count)
    assert np.array_equal(np.sort(found), np.sort(scores.T)[:, -count:])
    assert np.array_equal(np.take_along_axis(scores.T, places, axis=1), found)
    assert all(len(set(row)) == len(row) for row in places.tolist())


def test_a_small_library_is_searched_in_full(tmp_path):
    tracks = entries(range(6))
    write(tmp_path, tracks)
    vectors = entry(99, 37).load_rows()
    true = vectors @ np.concatenate([track.load_rows() for track in tracks]).T
    with Database(tmp_path) as database:
        rows, cosines = database.neighbours(vectors, 32)
    assert np.allclose(cosines, np.take_along_axis(true, rows, axis=1), atol=0.012)
    assert np.allclose(cosines.max(axis=1), true.max(axis=1), atol=0.012)
    nearest = np.argsort(true)[:, -16:]
    assert np.mean([np.isin(*pair) for pair in zip(nearest, rows, strict=True)]) > 0.98


def test_a_large_library_finds_rows_that_are_only_half_alike(tmp_path):
    rng = np.random.default_rng(0)
    themes = rng.standard_normal((300, 112))[rng.integers(300, size=40_000)]
    stored = unit_rows(themes + rng.standard_normal((40_000, 112)))
    tracks = [entry(number, rows) for number, rows in enumerate(np.split(stored, 80))]
    write(tmp_path, tracks, model=tiny_model(112))
    assert paths(tmp_path, "index")[0].stat().st_size < 45 * len(stored)

    wanted = rng.integers(len(stored), size=101)
    heard = unit_rows(stored[wanted] + 1.7 * entry(1, 101, 112).load_rows())
    with Database(tmp_path) as database:
        rows, cosines = database.neighbours(heard, 32)
        skimmed, _ = database.neighbours(heard, 32, reach=0.1)
    found, found_skimming = ((each == wanted[:, None]).any(1).mean() for each in (rows, skimmed))
    assert found > 0.9
    assert 0.5 < found_skimming < found
    assert np.abs(cosines - np.einsum("vd,vnd->vn", heard, stored[rows])).mean() < 0.06


@pytest.mark.parametrize("cells", [False, True])
def test_silence_is_never_a_neighbour_and_has_none(tmp_path, cells):
    rows = entry(0, 300).load_rows()
    rows[100:200] = 0
    write(tmp_path, [entry(0, rows)], cells=cells)
    vectors = np.stack([rows[250], rows[150], np.full(DIMENSIONS, np.nan, np.float32)])
    with Database(tmp_path) as database:
        found, _ = database.neighbours(vectors, 400)
        assert database.neighbours(vectors[:0], 5)[0].shape == (0, 5)
    assert found.shape == (3, 400)
    assert 250 in found[0]
    assert not np.isin(found[0], range(100, 200)).any()
    assert (found[1:] == -1).all()


def test_a_large_library_of_silence_can_be_written(tmp_path):
    write(tmp_path, [entry(0, np.zeros((900, DIMENSIONS), np.float32)), entry(1, 1)], cells=True)
    with Database(tmp_path) as database:
        assert best_rows(database, entry(1, 1).load_rows()) == [900]


def test_an_endless_tone_is_spread_over_cells_of_bounded_size(tmp_path, monkeypatch):
    monkeypatch.setattr(index, "MOST_ROWS_PER_CELL", 100)
    monkeypatch.setattr("earmark.database.cells.MOST_ROWS_PER_CELL", 100)
    tone = np.repeat(entry(0, 1).load_rows(), 450, axis=0)
    write(tmp_path, [entry(0, tone)], cells=True)
    with Database(tmp_path) as database:
        assert sorted(database.neighbours(tone[:1], 450)[0][0]) == list(range(450))


def test_rows_are_found_after_tracks_have_come_gone_and_moved(tmp_path):
    tracks = entries(range(40), 30)
    write(tmp_path, tracks, cells=True)
    (main,) = paths(tmp_path, "index")
    changed = [entry(50, 30), *tracks[:0:-1]]
    write(tmp_path, changed, cells=True)
    assert paths(tmp_path, "index")[0] == main
    with Database(tmp_path) as database:
        vectors = np.stack([track.load_rows()[7] for track in changed])
        assert np.array_equal(best_rows(database, vectors), database.starts[:-1] + 7)
        assert database.neighbours(tracks[0].load_rows(), 8)[1].max() < 0.9
