"""The states from which a limited input can still hold an unstable plant."""

import cvxpy as cp
import numpy as np
import pytest
from helpers import small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from agents.mpc.centralized.least_move import LeastMove
from agents.mpc.centralized.recoverable_set import Reserve
from dosc_env import LinearSystem, costs

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS)
def test_the_least_move_is_cvxpys_from_any_guess(seed):
    rng = np.random.default_rng(seed)
    response = rng.normal(size=(10, 10)).cumsum(axis=0)  # alike rows make the exchanges cycle
    outputs, low = 3 * rng.normal(size=10), rng.normal(size=10) * rng.integers(2, size=10)
    closed = rng.random(10) < 0.7
    high = np.where(closed, low + rng.uniform(0.2, 4, 10), 1e30)
    guess = np.minimum(rng.integers(-1, 2, 10), closed)
    move, _ = LeastMove(response, np.zeros(10)).solve(outputs, np.array((low, high)), guess)
    y = cp.Variable(10)
    moved = outputs + response @ y
    least = cp.Problem(cp.Minimize(cp.norm(y)), [moved >= low, moved[closed] <= high[closed]])
    assert np.linalg.norm(move) == pytest.approx(least.solve(cp.CLARABEL), rel=1e-5)
    reached = outputs + response @ move
    assert_allclose(reached.clip(low, high), reached, atol=1e-6)


def test_a_disturbance_that_is_foreseen_shifts_the_reserve_and_does_not_narrow_it():
    doubling, cost = LinearSystem([[2.0]], [[1.0]]), costs.Quadratic([[1.0]], [[1.0]])
    facts = dosc_env.parallel_env(small(system=doubling, cost=cost, max_action=1.0)).facts
    reserve, halving = Reserve(facts, 30), 0.5 ** np.arange(130)[:, None]
    for t in range(100):
        reserve.observe(halving[t] * (t > 0), halving[t + 1 : t + 31])
        if t == 0:
            # With no action, x' = 2x + w stays bounded only from −Σ 2⁻ʲ⁻¹ w[2 + j] = −1/6.
            assert reserve.bounds()[0][0] == pytest.approx(-1 / 6)
    # The one surprise was the forecast's own arrival: (1/2)(2/3), with a gain of √(4/3).
    half = 1 - 5 * 1.04 * np.sqrt(4 / 27 / 100)
    assert_allclose(reserve.bounds()[1], [[-half], [half]], rtol=1e-6)


@pytest.mark.parametrize(("high", "lowest"), [(3.0, -2.9), (np.inf, -0.975e30)])
def test_each_limit_sets_one_edge_of_the_reserve(high, lowest):
    """x' = 2x + u can be held only from −high to −low. The least reserve is a twentieth."""
    parts = {"system": LinearSystem([[2.0]], [[1.0]]), "cost": costs.L1()}
    facts = dosc_env.parallel_env(small(**parts, action_limits=(-1, high))).facts
    assert_allclose(Reserve(facts, 5).bounds()[1], [[lowest], [0.95]])
