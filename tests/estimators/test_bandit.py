"""The bandit track's estimator: its parts against closed forms, and the whole against LQR."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agents import DOSC, LQR, DistributedMPC, NewtonDOSC, Node
from agents.distributed.setup import Setup
from agents.estimators.bandit.baseline import PricedBaseline
from agents.estimators.bandit.history import Rounds
from agents.estimators.bandit.loss_budget import LossBudget
from agents.estimators.bandit.policy_mixture import PolicyMixture
from agents.estimators.bandit.quadratic import Quadratic, convex
from agents.estimators.bandit.regression import Regression
from agents.estimators.bandit.settings import FitSettings, TrialSettings
from agents.estimators.team import CertaintyEquivalentTeam
from dosc_env import (
    LinearSystem,
    Network,
    Scenario,
    check_controller,
    costs,
    disturbances,
    parallel_env,
    rollout,
)

A, B = np.array([[0.9, 0.1], [0, 0.8]]), np.array([[0.0], [0.5]])
EXPENSIVE = costs.Quadratic(np.eye(2), [[30.0]])
NEUTRAL = costs.Quadratic(np.eye(2), [[1.0]])  # for which LQR() is the best policy there is
SET_POINT = costs.Quadratic(np.diag([1.0, 0]), [[0.1]], np.array([2.0, 0]))


def problem(cost=EXPENSIVE, **changes):
    given = {
        "system": LinearSystem(A, B),
        "network": Network.ring(4),
        "disturbance": disturbances.Noise(0.1),
        "horizon": 400,
        "action_limits": (-5, 5),
    }
    return Scenario(cost=cost, max_state=1e9, **given | changes)


def over_lqr(scenario, controller, **options):
    ours = rollout(parallel_env(scenario, information="bandit", **options), controller, 100)
    return ours.cost / rollout(parallel_env(scenario, **options), LQR(), 100).cost


def fitted(points, values, d):
    m = points.shape[1]
    regression = Regression(d, np.zeros((m - d, m, m)), FitSettings())
    fit = regression.fit(points, values)
    return fit, regression.hessian(fit.entries[None])[0]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_a_fixed_quadratic_is_recovered_under_feedback_in_any_units(seed):
    rng = np.random.default_rng(seed)
    states, root, slope = rng.normal(size=(300, 3)), rng.normal(size=(5, 5)), rng.normal(size=5)
    actions = states @ rng.uniform(-1, 1, (3, 2)) + 0.3 * rng.normal(size=(300, 2))
    points, hessian = 2 + np.hstack((states, actions)), root @ root.T
    values = np.vecdot(points @ hessian / 2 + slope, points)
    units, money = 10 ** rng.uniform(-6, 6, 5), 10 ** rng.uniform(-6, 6)
    fit, found = fitted(points * units, values * money, 3)
    assert_allclose(found * np.outer(units, units) / money, hessian, atol=0.005)
    assert_allclose(fit.slope * units / money, slope + hessian @ points.mean(axis=0), atol=0.005)


def test_a_drifting_charge_is_not_put_down_to_a_drifting_state():
    rng, drift = np.random.default_rng(100), np.sin(np.arange(1000) / 80)
    points = rng.normal(size=(1000, 2)) + np.outer(drift, [3, 0])
    fit, found = fitted(points, np.square(points) @ [1, 4] + 50 * drift, 1)
    assert_allclose(found, np.diag([2, 8]), atol=0.1)
    assert fit.slope[0] == pytest.approx(2 * points[:, 0].mean(), abs=0.2)


def test_a_large_plant_gets_a_bounded_number_of_terms():
    points = np.random.default_rng(100).normal(size=(400, 44))
    fit, found = fitted(points, np.square(points) @ np.arange(1, 45), 40)
    assert len(fit.slope) + len(fit.entries) <= FitSettings.most_terms
    assert_allclose(found, np.diag(2.0 * np.arange(1, 45)), atol=1e-3)


def test_the_convex_part_is_taken_in_each_coordinates_own_units():
    units = np.array([1e-4, 1e5])
    saddle = np.array([[1.0, 3], [3, 1]]) / np.outer(units, units)  # eigenvalues 4 and −2
    bent = convex(saddle[None], np.array([[0.5, 0]]) / units**2, units[None])[0]
    assert_allclose(bent * np.outer(units, units), [[2.5, 2], [2, 2]])


def test_the_cost_of_returning_is_what_the_baseline_pays():
    baseline, state = PricedBaseline(parallel_env(problem()).facts, 1), np.array([1.0, -2])
    weights = np.array([1.0, 3, 7])
    baseline.price(2 * np.diag(weights)[None], 400)
    debt, paid = baseline.cost_of_returning(state[None]), 0.0
    for _ in range(400):
        action = baseline.gain @ state
        paid, state = paid + np.r_[state, action] ** 2 @ weights, A @ state + B @ action
    assert_allclose(debt, paid)


def test_the_state_is_the_mixture_of_two_trajectories_however_the_weight_moves():
    facts, rng = parallel_env(problem()).facts, np.random.default_rng(100)
    baseline, gain = PricedBaseline(facts, 1), np.array([[-1.0, -2]])
    mixture = PolicyMixture(Setup(facts, 1, rng), baseline)
    player = SimpleNamespace(act=lambda x: x @ gain.T + 0.3)
    mixture.count_as_tried(np.full((1, 1), 100.0))
    state, held, led, before = *np.zeros((3, 1, 2)), 0.0
    for cap in rng.uniform(0.1, 0.9, (60, 1)):
        action, w = mixture.act(state, player, cap, np.ones(1)), 0.1 * rng.normal(size=2)
        pushes = held @ (B @ baseline.gain).T + w, player.act(led) @ B.T + w
        if (share := mixture.weight[0]) > before:
            led = (before * led + (share - before) * held) / share
        else:
            held = ((1 - before) * held + (before - share) * led) / (1 - share)
        held, led, before = held @ A.T + pushes[0], led @ A.T + pushes[1], share
        state = state @ A.T + action @ B.T + w
        assert_allclose(state, (1 - share) * held + share * led, atol=1e-12)


def test_a_model_that_flatters_the_player_shows_as_a_loss():
    settled = (np.arange(400) % 100 < 20)[:, None]
    points = np.repeat(1.0 - settled, 2, axis=1)[:, None]
    values = 5 + points[..., 0]  # a round away from the baseline really costs 1 more
    flattering, budget = Quadratic.flat(1, 2), LossBudget(1, 2, 400, TrialSettings())
    flattering.slope[:] = -3
    budget.audit(Rounds(points, 0 * points, values, settled), flattering, 50)
    assert_allclose(budget.loss.estimate, 320)


@pytest.mark.parametrize(
    ("scenario", "options", "most"),
    [
        (problem(), {}, 0.7),
        (problem(network=Network.complete(1)), {}, 0.7),
        (problem(initial_state=[0.5, -0.5]), {"private": True, "link_failure": 0.5}, 0.8),
        (problem(SET_POINT, action_limits=(0, np.inf)), {}, 0.4),
        (problem(SET_POINT, action_limits=(0.3, 2)), {}, 0.5),
        (problem(NEUTRAL, system=LinearSystem(1.2 * A, B)), {}, 1.1),
    ],
    ids=["expensive", "alone", "private", "heater", "no zero", "unstable"],
)
def test_it_gains_where_lqr_is_poor_and_loses_little_where_it_is_best(scenario, options, most):
    assert over_lqr(scenario, DOSC(), **options) < most


class Reckless(CertaintyEquivalentTeam):
    """Its own player, which has no guard, pushes as hard as it may."""

    def make_player(self, setup):
        return SimpleNamespace(
            message_size=0,
            act=lambda states: np.full((setup.rows, 1), 5.0),
            send=lambda costs: np.zeros((setup.rows, 0)),
            advance=lambda disturbance: None,
            receive=lambda mixed: None,
        )


def test_real_values_stop_a_player_that_would_cost_thousands_of_times_more():
    assert over_lqr(problem(NEUTRAL), Reckless()) < 1.1


def test_nothing_moves_where_nothing_is_to_be_gained():
    still = problem(disturbance=disturbances.Replay(np.zeros((60, 2))), horizon=60)
    assert rollout(parallel_env(still, information="bandit"), DOSC(), 100).cost < 1e-8


@pytest.mark.parametrize("make", [DOSC, NewtonDOSC, DistributedMPC])
def test_nodes_give_the_teams_actions(make):
    env = parallel_env(problem(horizon=150), information="bandit")
    episode, nodes = rollout(env, make(), 0), [Node(make(), env.facts, i) for i in range(4)]
    for t in range(55):  # past the player's first restart
        actions = [node.act(x) for node, x in zip(nodes, episode.states[t], strict=True)]
        assert_allclose(actions, episode.actions[t], atol=1e-5)
        seen = zip(episode.local_costs[t], episode.states[t + 1], episode.actions[t], strict=True)
        sent = [node.observe(*own) for node, own in zip(nodes, seen, strict=True)]
        for node in nodes:
            node.receive({j: sent[j] for j in node.neighbours})


def test_it_keeps_the_contract():
    check_controller(DOSC, problem(network=Network.path(8)), information="bandit")
