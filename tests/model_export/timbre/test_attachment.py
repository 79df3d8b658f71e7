from unittest import mock

import numpy as np
import pytest

from earmark.database.reader import Database
from earmark.errors import EarmarkError
from earmark.similar.index import search, sounds_like
from earmark_export.timbre import attachment, genres
from earmark_export.timbre.genres import tags_to_labels
from tests.support import databases
from tests.support.analysis import made_up_model, timbre_entries, write_timbres

GENRES = ["Jazz", "Rock", "Folk"]
MODELS = [made_up_model(number) for number in range(24)]


def ask(folder, model, count=5):
    with Database(folder) as database:
        return sounds_like(database, model, count=count)


def test_the_filter_keeps_the_true_nearest(tmp_path):
    made = write_timbres(tmp_path, [made_up_model(number) for number in range(900)])
    (path,) = databases.paths(tmp_path, "attachment")
    kept = []
    for query in map(made_up_model, range(1000, 1008)):
        truth = search(path, query, count=10, candidates=900).tracks
        kept += [
            track in search(path, query, count=10, candidates=100).tracks for track in truth[::3]
        ]
    assert np.mean(kept) >= 0.95
    assert path.stat().st_size < 900 * 8000
    assert made.summary == genres.TOO_FEW_TAGS


@pytest.mark.parametrize(
    "models", [MODELS[:1], MODELS[:1] * 12, MODELS], ids=["one", "copies", "many"]
)
def test_a_track_is_nearest_to_itself(tmp_path, models):
    write_timbres(tmp_path, [None, *models])
    like = ask(tmp_path, MODELS[0], count=100)
    distances = [each.distance for each in like.similar]
    assert len(distances) == len(models)
    assert distances == sorted(distances)
    assert distances[0] < 0.01
    assert models[int(like.similar[0].track.id[2:]) - 1] == MODELS[0]
    assert like.genre is None


def test_genres_are_learned_from_the_tags(tmp_path):
    made = write_timbres(tmp_path, MODELS, GENRES * 8)
    assert made.summary.startswith("Genre: accuracy 100% by nearest neighbours (100% by SVM, 33%")
    assert [ask(tmp_path, made_up_model(number)).genre for number in (300, 301, 302)] == GENRES


def test_the_svm_is_stored_when_it_does_better(tmp_path):
    with mock.patch.object(genres, "vote", return_value=0):
        made = write_timbres(tmp_path, MODELS, GENRES * 8)
    assert made.summary.startswith("Genre: accuracy 100% by SVM (33% by nearest neighbours")
    with mock.patch("earmark.similar.index.vote", side_effect=AssertionError):
        assert [ask(tmp_path, made_up_model(number)).genre for number in (300, 301, 302)] == GENRES


def test_tags_that_have_nothing_to_do_with_the_sound_get_a_low_accuracy():
    tags = np.random.default_rng(0).permutation(GENRES * 30).tolist()
    made = attachment.timbre_attachment(timbre_entries([*map(made_up_model, range(90))], tags))
    assert int(made.summary.split()[2].rstrip("%")) < 50


@pytest.mark.parametrize("present", [[0, 1], [0, 1, 2], [0, 2]])
def test_the_svm_has_a_column_for_each_genre(present):
    labels = np.array(present * 30, np.int8)
    features = np.random.default_rng(0).normal(5, 0.1, (len(labels), 3)) + np.eye(3)[labels]
    weights = genres.fit_svm(features.astype(np.float32), labels)
    assert (features @ weights[:-1] + weights[-1]).argmax(axis=1).tolist() == labels.tolist()


def test_without_scikit_learn_the_nearest_neighbours_vote(tmp_path):
    with mock.patch.dict("sys.modules", sklearn=None):
        made = write_timbres(tmp_path, MODELS, GENRES * 8)
    assert made.summary.startswith("Genre: accuracy 100% by nearest neighbours (33% by guessing)")
    assert ask(tmp_path, made_up_model(301)).genre == "Rock"


def test_spellings_of_a_genre_are_one_genre():
    tags = ["Hip-Hop", "hip hop", "Hip-Hop; Rap", " HIPHOP", "Hip-Hop", *["民謡"] * 5]
    names, labels = tags_to_labels([*tags, *["Unknown"] * 9, "Polka", None, ""])
    assert names == ["Hip-Hop", "民謡"]
    assert labels.tolist() == [0] * 5 + [1] * 5 + [-1] * 12


@pytest.mark.parametrize("tags", [["Rock"] * 24, ["Rock"] * 20 + ["Jazz"] * 4])
def test_too_few_tags_give_no_genre(tmp_path, tags):
    assert write_timbres(tmp_path, MODELS, tags).summary == genres.TOO_FEW_TAGS
    assert ask(tmp_path, MODELS[0]).genre is None


def test_an_unchanged_collection_is_not_indexed_again_but_a_retagged_one_is(tmp_path):
    first = write_timbres(tmp_path, MODELS, GENRES * 8)
    before = databases.snapshot(tmp_path)
    with mock.patch.object(attachment, "Collection", side_effect=AssertionError):
        assert write_timbres(tmp_path, MODELS, GENRES * 8).summary == first.summary
    assert databases.snapshot(tmp_path) == before
    write_timbres(tmp_path, MODELS, ["Bebop", "Rock", "Folk"] * 8)
    assert ask(tmp_path, MODELS[0]).genre == "Bebop"


@pytest.mark.parametrize("where", [0, 0.001, 0.9])
def test_damage_is_named_and_the_next_export_mends_it(tmp_path, where):
    write_timbres(tmp_path, MODELS)
    before = ask(tmp_path, MODELS[0])
    databases.flip_byte(*databases.paths(tmp_path, "attachment"), where)
    with pytest.raises(EarmarkError, match=r"damaged\. Run export-db"):
        ask(tmp_path, MODELS[0])
    write_timbres(tmp_path, MODELS)
    assert ask(tmp_path, MODELS[0]) == before


def test_a_future_format_is_refused(tmp_path):
    with mock.patch("earmark.similar.index_file.TIMBRE_VERSION", 2):
        write_timbres(tmp_path, MODELS)
    with pytest.raises(EarmarkError, match=r"format 2.*Upgrade"):
        ask(tmp_path, MODELS[0])
