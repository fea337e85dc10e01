"""The growth rate of a time-varying closed loop, against the plain product of its matrices."""

import numpy as np
import pytest
from helpers import central_differences
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from dosc_env.scoring import growth


@settings(max_examples=15, derandomize=True)
@given(st.integers(0, 999), st.integers(2, 12))
def test_growth_is_that_of_the_plain_product(seed, horizon):
    rng = np.random.default_rng(seed)
    As, Bs, gain = (rng.normal(size=s) for s in ((horizon, 3, 3), (horizon, 3, 2), (2, 3)))

    def plain(K):
        product = np.linalg.multi_dot(list(As + Bs @ K)[::-1])
        return np.abs(np.linalg.eigvals(product)).max() ** (1 / horizon)

    assert growth.rates(As, Bs, np.array([gain, -gain])) == pytest.approx(
        [plain(gain), plain(-gain)]
    )
    slope = growth.slope(As, Bs, gain, plain(gain))
    assert_allclose(slope, central_differences(plain, gain), rtol=1e-4, atol=1e-6)


def test_switching_between_stable_loops_can_grow():
    shift = np.array([[0, 2.0], [0, 0]])  # both poles are at 0, and two rounds multiply by 4
    As = np.tile([shift, shift.T], (2000, 1, 1))
    assert growth.rates(As, np.ones((4000, 2, 1)), np.zeros((1, 1, 2))) == pytest.approx([2])
