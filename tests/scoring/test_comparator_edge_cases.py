"""The comparators with far set-points, degenerate costs and poor starting points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

import dosc_env
from agents import LinearGain, Zero
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances, filters, hindsight
from dosc_env.scoring.convex.certificate import lower_bound
from dosc_env.scoring.convex.program import Program
from dosc_env.scoring.convex.spaces import Sequences
from dosc_env.scoring.objective import Objective
from dosc_env.scoring.recursion import trajectory

CART = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]])
SET_POINT = costs.Quadratic(np.eye(2), [[1.0]], target=[1, 0])


def played(cost, noise, horizon, limit=10.0, system=CART, controller=None):
    source = disturbances.Noise(noise) if noise else disturbances.Replay(np.zeros((horizon, 2)))
    scenario = Scenario(system, Network.ring(4), source, cost, horizon, limit)
    return dosc_env.rollout(dosc_env.parallel_env(scenario), controller or Zero(), seed=0)


def test_a_far_target_with_little_noise():
    cost = costs.L1(target=[100, 0]) + 0.1 * costs.L1(on="action")
    floor = hindsight.clairvoyant(played(cost, 1e-4, 300))
    assert floor.cost == pytest.approx(17100.9, abs=0.05)  # by HiGHS
    assert floor.cost * (1 - 1e-4) <= floor.lower_bound <= floor.cost


def test_an_offset_holds_a_set_point():
    episode = played(SET_POINT, 0.001, 2000)
    linear, affine = hindsight.best_linear(episode), hindsight.best_affine(episode)
    floor = hindsight.clairvoyant(episode).cost
    assert floor <= affine.cost <= 1.01 * floor < linear.cost / 10
    assert (affine.gain.shape, affine.offset.shape) == ((1, 2), (1,))


@pytest.mark.parametrize("limit", [0.01, 10.0])
@pytest.mark.parametrize("noise", [1e-3, 0.1])
def test_the_best_gain_beats_weak_ones_when_there_is_a_target(noise, limit):
    best = hindsight.best_linear(played(SET_POINT, noise, 500, limit)).cost
    for share in (0, 1e-4, 1e-2, 1):
        rival = LinearGain(share * CART.neutral_gain) if share else Zero()
        assert best <= played(SET_POINT, noise, 500, limit, controller=rival).cost * (1 + 1e-9)


@pytest.mark.parametrize(
    ("cost", "noise", "horizon", "limit", "wanted"),
    [
        (costs.Quadratic(np.eye(2), [[1.0]]), 0, 50, 1.0, 0),
        (costs.ComfortBand(-100, 100) + costs.L1(on="action"), 0.01, 50, 1.0, 0),
        (costs.ComfortBand(-0.1, 0.1, squared=False), 0.01, 50, 1e30, 0),
        (SET_POINT, 0.1, 1, 1.0, 4),
        (costs.L1(target=[1, 0]), 0, 2, 1e30, 8),
    ],
)
def test_degenerate_problems(cost, noise, horizon, limit, wanted):
    episode = played(cost, noise, horizon, limit)
    for comparator in (hindsight.clairvoyant, hindsight.best_linear, hindsight.best_affine):
        assert comparator(episode).cost == pytest.approx(wanted, abs=1e-6)
    fixed = hindsight.best_fixed(episode, filters.lags(2), base_gain=0.01 * CART.neutral_gain)
    assert fixed.cost >= fixed.lower_bound >= wanted - 1e-6


@given(st.integers(0, 10_000), st.floats(-8, 20))
def test_the_bound_is_under_the_optimum_from_any_point_and_multipliers(seed, decades):
    rng, horizon, limit = np.random.default_rng(seed), 6, 0.5
    problem = played(SET_POINT, 0.1, horizon, limit).problem
    A, B, w = CART.A, CART.B, problem.disturbances

    def points(actions):
        states = trajectory(A, B, np.zeros((1, 2)), w + actions[:, None] @ B.T)[:, :2]
        return np.column_stack((states, actions))

    rest = points(np.zeros(horizon))
    effects = np.array([(points(unit) - rest).ravel() for unit in np.eye(horizon)]).T
    truth = lsq_linear(effects, ([1, 0, 0] - rest).ravel(), (-limit, limit), method="bvls")
    program = Program.of(Objective(problem).built_in, rest.shape).limited(
        problem.limits, np.ones(3)
    )
    multipliers, stiffness = 10 ** rng.uniform(-1, 1, (2, 2 * horizon)) * [[1], [1e-6]]
    factor = Sequences(A, B, w).factor(*program.curvature(stiffness))
    guess = points(truth.x + 10**decades * rng.normal(size=horizon))
    bound = lower_bound(program, guess, multipliers, stiffness, factor)
    assert bound <= 4 * 2 * truth.cost
    assert decades > 0 or bound > -np.inf
