"""The costs against their formulas and finite differences."""

import numpy as np
import pytest
from helpers import central_differences, play, small, unlike_cost
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agents import Random
from dosc_env import costs
from dosc_env.errors import InputError

T, N = 6, 4
Q, R, TARGET = unlike_cost(T, N)
WEIGHT = np.arange(1.0, 9).reshape(N, 2)


def huber(e, delta):
    return np.where(abs(e) <= delta, e**2 / 2, delta * (abs(e) - delta / 2))


def outside(x, low, high):
    return np.maximum(low - x, 0) + np.maximum(x - high, 0)


def soft(t, i, x, u):
    return (i + t + 1) * np.log(np.cosh(x)).sum() + u @ u


def soft_gradient(t, i, x, u):
    return (i + t + 1) * np.tanh(x), 2 * u


FORMULAS = [
    (
        costs.Quadratic(Q, R, TARGET),
        lambda t, i, x, u: (x - TARGET[t, i]) @ Q[t, i] @ (x - TARGET[t, i]) + u @ R[t, i] @ u,
    ),
    (
        costs.Quadratic(Q[:2], R[0], schedule=[0, 1, 1, 0, 1, 0]),
        lambda t, i, x, u: x @ Q[[0, 1, 1, 0, 1, 0][t], i] @ x + u @ R[0, i] @ u,
    ),
    (costs.L1(weight=WEIGHT, target=TARGET), lambda t, i, x, u: WEIGHT[i] @ abs(x - TARGET[t, i])),
    (costs.Huber(weight=WEIGHT, delta=0.7), lambda t, i, x, u: WEIGHT[i] @ huber(x, 0.7)),
    (
        costs.ComfortBand(TARGET - 0.3, TARGET + 0.2),
        lambda t, i, x, u: (outside(x - TARGET[t, i], -0.3, 0.2) ** 2).sum(),
    ),
    (
        costs.ComfortBand(-np.inf, 0.2, squared=False) + 3 * costs.L1(on="action"),
        lambda t, i, x, u: np.maximum(x - 0.2, 0).sum() + 3 * abs(u).sum(),
    ),
    (costs.Custom(soft, soft_gradient), soft),
]


@pytest.mark.parametrize(("cost", "formula"), FORMULAS)
def test_local_and_network_costs_follow_the_formula(cost, formula):
    episode = play(small(cost=cost, horizon=T, max_action=1.0), Random())
    for t, j in np.ndindex(T, N):
        each = [formula(t, i, episode.states[t, j], episode.actions[t, j]) for i in range(N)]
        assert episode.local_costs[t, j] == pytest.approx(each[j])
        assert episode.network_costs[t, j] == pytest.approx(sum(each))
    assert episode.cost == pytest.approx(episode.network_costs.sum(axis=0).max())


@given(st.sampled_from(FORMULAS), st.integers(0, 999))
def test_gradients_match_finite_differences(case, seed):
    rng = np.random.default_rng(seed)
    sequence, points = case[0].draw(costs.Size(T, N, 2, 1), rng), rng.normal(size=(N, 3))
    for cost in (sequence.local(seed % T), sequence.network(seed % T)):
        expected = central_differences(lambda z, cost=cost: cost.value_at(z).sum(), points)
        assert_allclose(cost.evaluate(points)[1], expected, atol=1e-5)


def test_a_custom_cost_is_checked():
    with pytest.raises(InputError, match="finite differences"):
        small(cost=costs.Custom(soft, lambda t, i, x, u: (np.tanh(x), 2 * u)))
    with pytest.raises(InputError, match="not convex"):
        small(cost=costs.Custom(lambda t, i, x, u: -x @ x, lambda t, i, x, u: (-2 * x, 0 * u)))
