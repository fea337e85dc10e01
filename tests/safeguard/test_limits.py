"""The recoverable set, on a scalar plant whose edge has a closed form."""

import numpy as np
import pytest

import dosc_env
from agents.distributed.setup import Setup
from agents.safeguard.limits import limits_for
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances


@pytest.mark.parametrize("pole", [1.1, 1.5, -1.3])
def test_a_player_that_pushes_outwards_is_held_where_the_limit_can_bring_it_back(pole):
    system, cost = LinearSystem([[pole]], [[1.0]]), costs.Quadratic(1.0, 1.0)
    scenario = Scenario(system, Network.ring(1), disturbances.Noise(0), cost, 200, max_action=1.0)
    setup = Setup(dosc_env.parallel_env(scenario).facts, 1, np.random.default_rng(0))
    limits, state, furthest = limits_for(setup, system.neutral_gain), np.full((1, 1), 0.01), 0.0
    for _ in range(200):
        state = pole * state + limits.allowed(state, np.sign(pole * state))
        furthest = max(furthest, abs(state.item()))
    edge = 1 / (abs(pole) - 1)  # beyond it, no action turns the state back
    assert 0.3 * edge < furthest < edge
