"""Quadratic models of costs, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

import dosc_env
from agents.numerics.cost_model import Region, hinge_model, rest_model, summands, total
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.toolkit import pieces

BOWL = costs.Quadratic(Q=2.0, R=0.5, target=3.0, cross=[[0.3]])
WALLS = {
    "squared": costs.ComfortBand(-1.01, 1.01, weight=100.0),
    "linear": costs.ComfortBand(-np.inf, 1.01, weight=100.0, squared=False),
    "on actions": costs.ComfortBand(-1.01, np.inf, weight=100.0, on="action"),
}


def quadratic_model(costs, region):
    return total(summands(costs, region), region)


class Listener(dosc_env.Controller):
    def act(self, observations):
        return np.zeros((2, 1))

    def learn(self, feedback):
        self.costs = feedback.costs


def revealed(cost, points):
    """The cost as a controller is given it, and the region of these points, shape (count, 2)."""
    plant = LinearSystem([[0.9]], [[0.1]])
    scenario = Scenario(plant, Network.ring(2), disturbances.Noise(0.1), cost, horizon=2)
    dosc_env.rollout(dosc_env.parallel_env(scenario), listener := Listener(), seed=0)
    region = Region(listener.facts, 2)
    region.visit(np.array(points, float)[:, None])
    return listener.costs, region


def normal(mean, std):
    return mean + std * norm.ppf(np.linspace(0, 1, 4001)[1:-1, None]) * np.ones(2)


@pytest.mark.parametrize("model", [quadratic_model, rest_model])
@pytest.mark.parametrize("points", [[[0, 0]], [[5, 0], [5.001, 0]], normal(-40, 3)])
def test_a_quadratic_is_its_own_model(model, points):
    cost, region = revealed(BOWL, points)
    hessian, linear = model(cost, region)
    anywhere = np.array([[1.0, -2.0], [7.0, 0.5]])
    assert_allclose(np.matvec(hessian, anywhere) + linear, cost.evaluate(anywhere)[1], rtol=1e-6)


@pytest.mark.parametrize("wall", WALLS)
def test_a_limit_that_was_never_reached_has_no_effect(wall):
    points = [[-1, -1], [1, 1]]
    walled, plain = (quadratic_model(*revealed(c, points)) for c in (BOWL + WALLS[wall], BOWL))
    assert_array_equal(walled.hessian, plain.hessian)
    assert_array_equal(walled.linear, plain.linear)


@pytest.mark.parametrize("wall", WALLS)
def test_nor_has_it_in_a_black_box(wall):
    bowl, points = costs.Quadratic(Q=2.0, R=0.5, target=0.9), [[-1, -1], [1, 1]]
    walled, plain = (rest_model(*revealed(c, points)) for c in (bowl + WALLS[wall], bowl))
    assert_allclose(walled.hessian, plain.hessian, atol=1e-9)
    assert_allclose(walled.linear, plain.linear, atol=1e-9)


@pytest.mark.parametrize("edge", [-1.0, 0.0, 1.5])
def test_a_band_has_its_mean_curvature_and_slope_under_the_normal_law(edge):
    cost = costs.ComfortBand(-np.inf, 4 + 2 * edge, weight=0.5)
    hessian, linear = quadratic_model(*revealed(cost, normal(4, 2)))
    assert hessian[0, 0, 0] == pytest.approx(norm.sf(edge), rel=0.03)
    slope = 2 * (norm.pdf(edge) - edge * norm.sf(edge))
    assert 4 * hessian[0, 0, 0] + linear[0, 0] == pytest.approx(slope, rel=0.03)


def test_so_has_an_absolute_value():
    hessian, linear = quadratic_model(*revealed(costs.L1(weight=3.0), normal(0, 2)))
    assert hessian[0, 0, 0] == pytest.approx(3 * 2 * norm.pdf(0) / 2, rel=0.02)
    assert linear[0, 0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("model", [quadratic_model, rest_model])
@pytest.mark.parametrize("kind", [costs.L1, costs.Huber])
@pytest.mark.parametrize("target", [-30.0, 1e6])
def test_the_minimum_is_at_a_distant_target(model, kind, target):
    hessian, linear = model(*revealed(kind(weight=2.0, target=target), normal(0, 0.01)))
    assert -linear[0, 0] / hessian[0, 0, 0] == pytest.approx(target, rel=0.01)


@pytest.mark.parametrize("model", [quadratic_model, rest_model])
def test_an_input_that_rests_on_its_kink_is_not_free(model):
    hessian, _ = model(*revealed(costs.L1(weight=1.0, on="action"), [[0, 0], [0.1, 0]]))
    assert hessian[0, 1, 1] > 0


def test_hinges_may_lead_with_rounds():
    cost, region = revealed(costs.Huber(weight=1.0, target=0.5), normal(0, 1))
    (now,) = pieces(cost, 2).hinges
    later = now._replace(edge=now.edge + 1)
    both = now._replace(edge=np.array([now.edge, later.edge]))
    assert_allclose(hinge_model(both, region).linear[1], hinge_model(later, region).linear)


def test_a_region_forgets_a_far_start_but_not_its_extremes():
    _, region = revealed(BOWL, [[100, 0]])
    for t in range(2000):
        region.visit(np.full((2, 2), [(-1) ** t, 0.0]))
    assert_allclose(region.sizes[:, 0], 1, rtol=0.01)
    assert_array_equal([region.low[0, 0], region.high[0, 0]], [-1, 100])
    assert (region.sizes > 0).all()
