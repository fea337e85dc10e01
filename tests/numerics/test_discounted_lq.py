import control
import numpy as np
from numpy.testing import assert_allclose

from agents.numerics.discounted_lq import DiscountedLQ, LQSettings
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances, parallel_env

CART = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]])


def test_it_is_dlqr_of_the_discounted_plant():
    cost = costs.Quadratic(np.eye(2), [[1.0]])
    scenario = Scenario(CART, Network.ring(4), disturbances.Noise(0.05), cost, 300)
    problem = DiscountedLQ(parallel_env(scenario).facts, LQSettings())
    root, weights = np.sqrt(1 - 1 / problem.rounds), np.diag([3.0, 0.0, 0.02])
    gains, hessian = problem.solve(weights[None], CART.neutral_gain[None])
    K, P, _ = control.dlqr(root * CART.A, root * CART.B, weights[:2, :2], weights[2:, 2:])
    assert_allclose(gains[0], -K, rtol=1e-3)
    # A cart rests at any position, so the cost to go is least at the target.
    value, slope = problem.cost_to_go(np.array([[-6.0, 0, 0]]), np.zeros(2), gains, hessian)
    assert_allclose(value[0], P, rtol=1e-3)
    assert_allclose(np.linalg.solve(value[0], -slope[0]), [2, 0], atol=1e-6)
