"""The distributed MPC's quadratic program, against bounded least squares."""

import numpy as np
import pytest
import scipy
from numpy.testing import assert_allclose

from agents.mpc.distributed.qp import Programme


@pytest.mark.parametrize("seed", range(5))
def test_the_programme_settles_on_bounded_least_squares(seed):
    rng = np.random.default_rng(seed)
    matrix, wanted = np.eye(8) + 0.2 * rng.normal(size=(8, 8)), rng.normal(size=8)
    limits = np.tile([[0, 0.2, -1e30, -0.5], [1e30, 0.6, -0.1, 0]], 2)
    free, guess = np.zeros((1, 8)), np.zeros((1, 8)).clip(*limits)
    programme = Programme((matrix.T @ matrix)[None], free, free, limits, guess)
    for _ in range(20):
        actions = programme.improved(-(wanted @ matrix)[None])
    best = scipy.optimize.lsq_linear(matrix, wanted, limits, method="bvls").x
    assert_allclose(actions[0], best, atol=1e-7)
