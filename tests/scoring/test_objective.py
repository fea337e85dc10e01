"""A whole trajectory's cost and gradient, against the agents' own costs round by round."""

import numpy as np
import pytest
from helpers import play, small, unlike_cost
from numpy.testing import assert_allclose

from agents import Zero
from dosc_env import costs
from dosc_env.scoring import objective

T, N = 12, 4
RNG = np.random.default_rng(0)
TARGETS = RNG.normal(size=(T, N, 2))
SOME_WEIGHTS = RNG.uniform(-1, 1, (T, N, 2)).clip(0)
COSTS = {
    "one quadratic": costs.Quadratic(np.eye(2), 0.5, target=[1, 2]),
    "moving targets": costs.Quadratic(np.eye(2), 0.5, target=TARGETS),
    "moving weights": costs.Quadratic(*unlike_cost(T, N)),
    "shared edges": costs.ComfortBand(-np.inf, 0.2, weight=SOME_WEIGHTS),
    "own edges": costs.Huber(target=TARGETS, delta=0.5, weight=SOME_WEIGHTS),
    "no weight": costs.L1(weight=0.0) + costs.L1(on="action"),
}
COSTS["all"] = costs.Sum(list(COSTS.values()))


@pytest.mark.parametrize("name", COSTS)
def test_totals_are_the_sum_over_rounds_and_agents(name, monkeypatch):
    monkeypatch.setattr(objective, "_NUMBERS_IN_CACHE", 80)  # several blocks, the last one short
    problem = play(small(cost=COSTS[name], horizon=T), Zero()).problem
    points = np.random.default_rng(1).normal(size=(5, T, 3))
    everyones = np.repeat(points[:, :, None], N, axis=2)
    values, slopes = problem.costs.local(slice(None)).evaluate(everyones)
    whole = objective.Objective(problem)
    assert_allclose(whole.totals(points), values.sum(axis=(1, 2)))
    total, gradient = whole.total_and_slopes(points[0])
    assert total == pytest.approx(values[0].sum())
    assert_allclose(gradient, slopes[0].sum(axis=1), atol=1e-12)
