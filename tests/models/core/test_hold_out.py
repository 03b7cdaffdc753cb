import numpy as np
import pytest
from scipy import stats

from ratefield.data import Window
from ratefield.models.core.hold_out import (
    earlier_and_later,
    folds_at_random,
    folds_by_block,
    folds_by_stretch,
    is_clearly_better,
)

WINDOW = Window.box(0, 0, 6, 6, start=10, end=110, gaps=[(40, 50)])


@pytest.mark.parametrize(("most", "sizes"), [(None, [0, 250, 250, 250, 250]), (400, [600, 200, 200])])
def test_random_folds_are_even_and_stop_at_the_most_asked_for(most, sizes):
    assert np.bincount(folds_at_random(1000, 4, np.random.default_rng(0), most) + 1).tolist() == sizes


def test_stretches_take_the_folds_in_rotation():
    assert folds_by_stretch(np.arange(15, 70, 10), 10, WINDOW, 4).tolist() == [3, 0, 1, 2, 3, 0]
    assert folds_by_stretch(np.array([15, 105]), 60, WINDOW, 4).tolist() == [1, 0]


def test_a_block_has_one_fold_whichever_points_are_asked_about():
    x, y = np.random.default_rng(0).uniform(0, 6, (2, 5000))
    fold = folds_by_block(x, y, WINDOW, 3, 6, seed=1)
    np.testing.assert_array_equal(fold, folds_by_block(x // 1 + 0.5, y // 1 + 0.5, WINDOW, 3, 6, seed=1))
    np.testing.assert_allclose(np.bincount(fold) / 5000, 1 / 3, atol=0.03)


def test_earlier_and_later_periods_keep_the_gaps():
    assert [part.duration for part in earlier_and_later(WINDOW, 70)] == [50, 40]
    assert [part.duration for part in earlier_and_later(WINDOW, 30, 60)] == [20, 20]


def test_chance_passes_for_clearly_better_as_often_as_a_normal_tail_says():
    passed = [is_clearly_better(gains) for gains in np.random.default_rng(0).normal(0, 1, (4000, 300))]
    assert np.mean(passed) == pytest.approx(stats.norm.sf(2), abs=0.007)


def test_a_price_a_known_error_and_more_evidence_each_raise_the_bar():
    gains = np.tile([1.25, -0.75], 50)
    assert is_clearly_better(gains)
    assert not is_clearly_better(gains, price=6)
    assert not is_clearly_better(gains, error=13)
    assert not is_clearly_better(gains, evidence=3)
    assert not is_clearly_better(np.empty(0))
