import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from dosc_env.report.statistics import estimate, interquartile_mean, mean, paired_difference


@given(st.lists(st.floats(0, 100), min_size=1, max_size=30))
def test_the_interquartile_mean_is_scipys_trimmed_mean(scores):
    assert interquartile_mean(np.array(scores)) == pytest.approx(
        scipy.stats.trim_mean(scores, 0.25)
    )


def test_intervals_agree_with_scipy_and_are_stratified():
    scores = np.random.default_rng(0).normal(size=40)
    expected = scipy.stats.bootstrap(
        [scores], np.mean, method="percentile", rng=0
    ).confidence_interval
    assert estimate([scores], mean)[1:] == pytest.approx(tuple(expected), abs=0.03)
    assert estimate([np.zeros(5), np.ones(5)], mean) == (0.5, 0.5, 0.5)
    assert np.isnan(estimate([np.ones(1)], mean).low)


def test_pairing_removes_what_the_seeds_share():
    shared = np.array([[1.0, 5.0, 9.0, np.inf]])
    assert paired_difference(shared, shared + 2) == ((-2, -2, -2), 3, 3)
