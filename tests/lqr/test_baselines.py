"""What MPC, TunedLQR and DistributedLQR must all do, and the tracks that each baseline runs on."""

import control
import numpy as np
import pytest
from helpers import UNSTABLE, play, small
from numpy.testing import assert_allclose

import dosc_env
from agents import LQR, MPC, DistributedLQR, HInfinity, LinearGain, Random, TunedLQR, Zero
from dosc_env import LinearSystem, Network, costs, disturbances, hindsight
from dosc_env.errors import InputError

CART = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]])
COST_AWARE = [MPC, TunedLQR, DistributedLQR]
PAIR = Network.path(2)
LAG = LinearSystem([[0.5]], [[1.0]])


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_the_plant_rests_where_that_costs_least(kind):
    """At rest u = x / 2, and the mean of (x − target)² + u² is least at 0.8 of the mean target."""
    cost = costs.Quadratic([[1.0]], [[1.0]], target=[[1.0], [2.0], [3.0], [4.0]])
    parts = {"system": LinearSystem([[0.5]], [[1.0]]), "disturbance": disturbances.Noise(1e-6)}
    assert_allclose(play(small(cost=cost, **parts), kind()).states[-1], 2.0, atol=1e-4)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_a_far_kink_is_found(kind):
    cost = costs.L1(target=[1, 0]) + 0.1 * costs.L1(on="action")
    scenario = small(system=CART, disturbance=disturbances.Noise(1e-5), cost=cost, horizon=200)
    assert_allclose(play(scenario, kind()).states[-1, 0], [1, 0], atol=0.02)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
def test_a_far_target_is_not_overshot_when_the_speed_is_priced_too(kind):
    cost = costs.L1(weight=[1, 0.3], target=[1, 0]) + 3 * costs.L1(on="action")
    parts = {"disturbance": disturbances.Noise(1e-4), "horizon": 150, "max_action": 1e4}
    position = play(small(system=CART, cost=cost, **parts), kind()).states[:, 0, 0]
    assert position.max() < 1.5 and position[-1] > 0.8


@pytest.mark.parametrize("kind", COST_AWARE)
def test_kinked_costs_come_near_the_best_gain(kind):
    cost = costs.L1() + 0.3 * costs.L1(on="action")
    episode = play(small(system=UNSTABLE, cost=cost, horizon=300), kind())
    assert episode.cost < 1.05 * hindsight.best_linear(episode).cost


@pytest.mark.parametrize("kind", COST_AWARE)
def test_units_do_not_matter(kind):
    def cost_in(states, force, money):
        system = LinearSystem(states[:, None] * CART.A / states, states[:, None] * CART.B / force)
        w = np.random.default_rng(0).normal(size=(60, 2)) / 20 * states
        cost = costs.Quadratic(np.diag(money / states**2), [[0.0]], target=[states[0], 0])
        cost += costs.L1(weight=0.1 * money / force, on="action")
        parts = {"horizon": 60, "max_action": 2 * force, "max_state": 1e9}
        scenario = small(system=system, disturbance=disturbances.Replay(w), cost=cost, **parts)
        return play(scenario, kind()).cost / money

    odd = cost_in(np.array([1e4, 1e-3]), 1e5, 1e-6)
    assert odd == pytest.approx(cost_in(np.ones(2), 1.0, 1.0), rel=1e-3)


@pytest.mark.parametrize("kind", COST_AWARE)
@pytest.mark.parametrize(
    "changes",
    [
        {"disturbance": disturbances.Replay(np.zeros((30, 2)))},
        {"cost": costs.Quadratic(np.zeros((2, 2)), [[0.0]])},
        {"system": LinearSystem(np.eye(2) / 2, np.zeros((2, 1)))},
    ],
    ids=["no disturbance", "no cost", "no authority"],
)
def test_nothing_to_learn_from_is_no_fault(kind, changes):
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert play(small(**changes), kind()).status == "ok"


@pytest.mark.parametrize("kind", COST_AWARE)
@pytest.mark.parametrize("private", [False, True])
def test_agents_that_start_apart_come_home_with_no_disturbance_or_limit(kind, private):
    parts = {"system": UNSTABLE, "network": PAIR, "initial_state": [[1, 0], [0, -2]]}
    still = {"disturbance": disturbances.Noise(0.0), "action_limits": (-np.inf, np.inf)}
    episode = play(small(**parts, **still), kind(), private=private)
    gain = -control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), 0.5)[0]
    assert_allclose(episode.actions[1:], episode.states[1:-1] @ gain.T, atol=0.03)


@pytest.mark.parametrize("kind", [MPC, TunedLQR])
@pytest.mark.parametrize(("limits", "rest"), [((0, np.inf), 0.4), ((0.5, 2), 1), ((-1, 0.1), 0.2)])
def test_the_plant_rests_as_near_to_an_action_target_as_pays(kind, limits, rest):
    """At rest x = 2u, and x² + (u − 1)² is least at u = 0.2, or at the limit nearest to that."""
    cost = costs.Quadratic([[1.0]], [[1.0]], action_target=[1.0])
    parts = {"system": LAG, "disturbance": disturbances.Noise(1e-6), "action_limits": limits}
    assert_allclose(play(small(cost=cost, **parts), kind()).states[-1], rest, atol=1e-4)


@pytest.mark.parametrize("track", ["unknown-dynamics", "output", "bandit"])
@pytest.mark.parametrize(
    ("controller", "tracks"),
    [
        *((kind(), "") for kind in COST_AWARE),
        (HInfinity(), "bandit"),
        (LQR(), "output bandit"),
        (LinearGain([[0, -0.5]]), "unknown-dynamics bandit"),
        *((kind(), "unknown-dynamics output bandit") for kind in (Zero, Random)),
    ],
)
def test_each_runs_on_a_track_or_declines_it(controller, tracks, track):
    env = dosc_env.parallel_env(small(horizon=3), information=track)
    if track in tracks:
        controller.check(env.facts)
        assert dosc_env.rollout(env, controller, 0).status == "ok"
        return
    for refused in (controller.check, controller.reset):
        with pytest.raises(InputError, match=f'does not run on the "{track}" track'):
            refused(env.facts)
