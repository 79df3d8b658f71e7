import numpy as np
import pytest

from earmark.search.evidence import distinctive, unexplained
from tests.support.databases import unit_rows

RNG = np.random.default_rng(1)
STYLE = unit_rows(RNG.normal(size=(20, 112)))


def near(vectors):
    return unit_rows(vectors + unit_rows(RNG.normal(size=vectors.shape)))


STORED = near(STYLE)
LOOKALIKES = np.concatenate([near(STYLE) for _ in range(6)])
# Both have a cosine of about a half to the stored rows.
NOISY, SIBLING = near(near(STORED)), near(STYLE)


def test_a_sibling_is_nearer_to_lookalikes_than_its_match_explains():
    noisy, sibling = (unexplained(heard, STORED, LOOKALIKES)[1] for heard in (NOISY, SIBLING))
    assert noisy.mean() == pytest.approx(0, abs=0.04)
    assert sibling.mean() > 0.2


def test_exact_repeats_leave_nothing_unexplained():
    nearness, excess, _ = unexplained(NOISY, STORED, np.tile(STORED, (4, 1)))
    np.testing.assert_allclose(nearness, 1, atol=1e-5)
    np.testing.assert_allclose(excess, 0, atol=1e-5)


def test_only_the_recording_itself_agrees_in_what_sets_it_apart():
    noisy, sibling = (distinctive(heard, STORED, LOOKALIKES)[0] for heard in (NOISY, SIBLING))
    assert noisy.mean() > sibling.mean() + 0.1


def test_with_no_other_rows_a_pair_keeps_its_cosine():
    nothing = STORED[:0]
    assert not np.any(unexplained(NOISY, STORED, nothing))
    cosines = distinctive(NOISY, STORED, nothing)[0]
    np.testing.assert_allclose(cosines, (NOISY * STORED).sum(axis=1), atol=1e-5)
