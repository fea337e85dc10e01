import numpy as np
import pytest
from numpy.testing import assert_allclose

from agents import OnlineController, Surrogate
from dosc_env import LinearSystem, parallel_env, rollout


def surrogate_of_a_random_plant(rng):
    system = LinearSystem(0.2 * rng.normal(size=(3, 3)), rng.normal(size=(3, 2)))
    return Surrogate(system, system.neutral_gain, np.eye(2), bias=True)


def test_the_carried_product_is_the_jacobians_through_a_new_matrix_and_a_new_model():
    rng = np.random.default_rng(0)
    surrogate = surrogate_of_a_random_plant(rng)
    for t in range(30):
        if t % 10 == 0:
            matrix = rng.normal(size=(surrogate.size, surrogate.size))
        if t == 15:
            surrogate.remodel(surrogate_of_a_random_plant(rng))
        if t % 4:
            assert_allclose(
                surrogate.jacobian_times(matrix), surrogate.jacobian @ matrix, atol=1e-12
            )
        surrogate.advance(rng.normal(size=3))


class Unchanged(Surrogate):
    """As a subclass, it gets every product in full."""


class Flat(Surrogate):
    def gradients(self, costs, parameters):
        return np.zeros_like(parameters)


def played(surrogate, scenario="synthetic"):
    controller = OnlineController(surrogate=surrogate, guard=False)
    return controller, rollout(parallel_env(scenario, horizon=150), controller, seed=0)


@pytest.mark.parametrize("scenario", ["synthetic", "sensors"])
def test_the_carried_product_leads_where_the_full_one_does(scenario):
    carried, full = (played(kind, scenario)[1] for kind in (Surrogate, Unchanged))
    assert_allclose(carried.actions, full.actions, atol=1e-8)


def test_the_default_rule_steps_along_a_subclasss_own_gradients():
    assert not played(Flat)[0].parameters.any()
