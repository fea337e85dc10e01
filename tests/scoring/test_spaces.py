"""The Riccati pass, against a dense solve."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from dosc_env.scoring.convex import spaces


@pytest.mark.parametrize("numbers_at_once", [1, 160, 10_000])
@pytest.mark.parametrize(("d", "k"), [(1, 1), (3, 2)])
def test_newtons_step_on_a_varying_plant(d, k, numbers_at_once, monkeypatch):
    monkeypatch.setattr(spaces, "_NUMBERS_AT_ONCE", numbers_at_once)
    rng, horizon, m = np.random.default_rng(0), 7, d + k
    A, B = rng.normal(size=(horizon, d, d)) / 2, rng.normal(size=(horizon, d, k))
    root, diagonal = rng.normal(size=(horizon, 2, m)), rng.uniform(size=(horizon, m))
    gradient = rng.normal(size=(horizon, m))

    effects = np.zeros((horizon, m, horizon * k))  # of each action on each point
    effects[:, d:] = np.eye(horizon * k).reshape(horizon, k, -1)
    for t in range(horizon - 1):
        effects[t + 1, :d] = np.hstack((A[t], B[t])) @ effects[t]
    effects = effects.reshape(horizon * m, -1)
    hessian = block_diag(*(root.mT @ root)) + np.diag(diagonal.ravel())
    actions = np.linalg.solve(effects.T @ hessian @ effects, effects.T @ gradient.ravel())

    factor = spaces.Sequences(A, B, np.zeros((horizon, d))).factor(root, diagonal)
    step = factor.direction(factor.reduced(gradient))
    assert_allclose(step.ravel(), effects @ actions, atol=1e-10)
