import numpy as np
import pytest

from earmark.errors import EarmarkError
from earmark.fingerprint.model import Model
from earmark.plays.listener import Listener
from earmark.search.library import MemoryLibrary, combine, partition
from earmark.search.recogniser import Recogniser
from tests.support.databases import entry, tiny_model
from tests.support.recognition import library_of, music, three_tunes


def of_another_network(*numbers):
    tracks = [(each.track, np.ones((3, 24), np.float32)) for each in map(entry, numbers)]
    return MemoryLibrary(Model(tiny_model()), tracks)


def test_several_libraries_answer_as_one_that_holds_all_their_tracks():
    parts = [library_of(one=music(1)), library_of(), library_of(two=music(2), three=music(3))]
    joined, whole = combine(parts), three_tunes()
    np.testing.assert_array_equal(joined.starts, whole.starts)
    assert [joined.albums(n) for n in range(3)] == [whole.albums(n) for n in range(3)]
    for seed in (1, 2, 3):
        clip = [music(seed, 7, 11)]
        assert Recogniser(joined).identify(clip) == Recogniser(whole).identify(clip)
        assert Recogniser(joined).identify(clip).offset == pytest.approx(7, abs=0.05)


def test_with_no_library_nothing_is_recognised():
    empty = combine([])
    assert Recogniser(empty).identify([music(1)]) is None
    listener = Listener(empty)
    assert listener.push(music(1, 0, 8)) + listener.finish() == []


def test_a_library_of_another_network_is_set_apart():
    empty, main, other = of_another_network(), three_tunes(), of_another_network(1)
    assert partition([empty, main, other]) == ([empty, main], [other])
    assert combine([empty, main]) is main
    with pytest.raises(EarmarkError, match="different models"):
        combine([main, other])
