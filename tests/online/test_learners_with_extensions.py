"""The learners where agents start apart, meet their own w, or have limits for each input."""

from dataclasses import replace

import control
import numpy as np
import pytest
from helpers import UNSTABLE, play, small, unlike_cost
from numpy.testing import assert_allclose

from agents import (
    DFC,
    DOSC,
    LQR,
    OSC,
    DistributedMPC,
    NewtonDOSC,
    Node,
    OnlineController,
    Rule,
    Surrogate,
)
from agents.online import algorithm1
from agents.online.projections import TheoremSet
from dosc_env import (
    LinearSystem,
    Network,
    Scenario,
    costs,
    disturbances,
    hindsight,
    parallel_env,
    rollout,
)

STARTS = np.array([[3.0, -1], [0, 0], [-0.1, 0.2], [0, 1]])
EXTENSIONS = {
    "private": {"disturbance": disturbances.Private(disturbances.Noise(0.5))},
    "apart": {"initial_state": STARTS, "action_limits": (0.1, np.inf)},
    "unstable": {
        "system": UNSTABLE,
        "plant": LinearSystem(1.02 * UNSTABLE.A, 0.9 * UNSTABLE.B),
        "disturbance": disturbances.Noise(0.1),
        "initial_state": STARTS / 10,
        "action_limits": (-0.6, 1.0),
    },
}


def extended(kind, **changes):
    return small(cost=costs.Quadratic(*unlike_cost(30, 4)), **EXTENSIONS[kind] | changes)


class ByHand(Rule):
    """Algorithm 1, written for a Jacobian and a w that have no axis of rows."""

    def send(self, costs):
        base, jacobian = self.surrogate.base, self.surrogate.jacobian
        self.step = 0.01 * costs.evaluate(self.parameters @ jacobian.T + base)[1] @ jacobian
        return self.parameters

    def advance(self, disturbance):
        assert disturbance.shape == (2,)
        super().advance(disturbance)

    def receive(self, mixed):
        self.parameters = mixed - self.step


class Unchanged(Surrogate):
    def advance(self, disturbance):
        assert disturbance.shape == (2,)
        super().advance(disturbance)


def projected():
    return OnlineController(algorithm1.Settings(0.05, TheoremSet(1.0, 3.0), 1.0), guard=False)


def by_hand():
    return OnlineController(ByHand)


@pytest.mark.parametrize("kind", EXTENSIONS)
@pytest.mark.parametrize("make", [DOSC, NewtonDOSC, DistributedMPC, by_hand])
def test_nodes_give_the_teams_actions(make, kind):
    env = parallel_env(extended(kind))
    episode, nodes = play(env.scenario, make()), [Node(make(), env.facts, i) for i in range(4)]
    env.reset(seed=0)
    for t in range(15):
        actions = [node.act(x) for node, x in zip(nodes, episode.states[t], strict=True)]
        assert_allclose(actions, episode.actions[t], atol=1e-6)
        env.step(dict(zip(env.agents, episode.actions[t], strict=True)))
        seen, after = env.feedback().costs, episode.states[t + 1]
        sent = [n.observe(seen.of(i), after[i], episode.actions[t, i]) for i, n in enumerate(nodes)]
        for node in nodes:
            node.receive({j: sent[j] for j in node.neighbours})


@pytest.mark.parametrize("guard", [False, True])
def test_a_rule_that_was_written_for_a_shared_w_is_right_with_private_ones(guard):
    ours = algorithm1.Settings(0.01, lambda parameters, _: parameters)
    theirs, ours = (
        play(extended("private"), OnlineController(r, guard=guard)) for r in (ByHand, ours)
    )
    assert_allclose(theirs.actions, ours.actions, atol=1e-9)


def test_so_is_a_surrogate():
    theirs = play(extended("private"), OnlineController(surrogate=Unchanged))
    assert_allclose(theirs.actions, play(extended("private"), DOSC()).actions, atol=1e-9)


@pytest.mark.parametrize("make", [DOSC.plain, projected])
def test_equal_private_disturbances_give_what_a_shared_one_gives(make):
    w = np.random.default_rng(0).uniform(-1, 1, (30, 2))
    shared, private = (
        play(extended("private", disturbance=disturbances.Replay(given)), make()).actions
        for given in (w, w[:, None].repeat(4, axis=1))
    )
    assert_allclose(private, shared, atol=1e-8)


@pytest.mark.parametrize("own_w", [False, True])
@pytest.mark.parametrize("make", [OSC, DFC.plain])
def test_the_centre_treats_each_agent_as_if_all_were_in_its_place(make, own_w):
    w = np.random.default_rng(0).uniform(-1, 1, (30, 4, 2))
    w, cost = w if own_w else w[:, 0], costs.Quadratic(*unlike_cost(30, 4))
    together = play(
        small(cost=cost, disturbance=disturbances.Replay(w), initial_state=STARTS), make()
    )
    for agent in (0, 1):
        own = disturbances.Replay(w[:, [agent] * 4] if own_w else w)
        alone = play(small(cost=cost, disturbance=own, initial_state=STARTS[agent]), make())
        assert_allclose(together.actions[:, agent], alone.actions[:, 0], atol=1e-7)


TANK = LinearSystem([[0.9]], [[0.1]])
both_kinds = pytest.mark.parametrize("make", [DOSC, DistributedMPC])


def over_lqr(scenario, make, seed=0):
    """Each agent's cost over its own under `LQR()`."""
    return play(scenario, make(), seed).totals / play(scenario, LQR(), seed).totals


@pytest.mark.parametrize("make", [DOSC, NewtonDOSC])
def test_an_agent_that_its_w_gives_away_is_not_sent_to_its_own_target(make):
    side = np.array([[1.0], [-1], [1], [-1]])
    w = 0.02 * side + np.random.default_rng(0).uniform(-0.01, 0.01, (200, 4, 1))
    cost = costs.Quadratic([[1.0]], [[0.01]], target=side)
    scenario = small(system=TANK, cost=cost, disturbance=disturbances.Replay(w), horizon=200)
    # The network's cost is least at 0.
    assert np.abs(play(scenario, make()).states[100:].mean(axis=0)).max() < 0.1


@both_kinds
@pytest.mark.parametrize("limits", [(0, np.inf), (0.5, 2.5)])
def test_a_heater_bears_its_load(make, limits):
    cold = disturbances.Replay(np.full((120, 1), -0.2)) + disturbances.Noise(0.01)
    cost = costs.Quadratic([[10.0]], [[0.05]])
    scenario = small(system=TANK, cost=cost, disturbance=cold, horizon=120, action_limits=limits)
    # At rest x = u − 2, so the best level minimises 10x² + 0.05(x + 2)².
    assert play(scenario, make()).states[40:].mean() == pytest.approx(-0.1 / 10.05, abs=0.02)


@both_kinds
def test_a_far_start_is_not_left_to_a_gentle_gain(make):
    starts = 1e3 * STARTS[[0, 3, 0, 3]]
    scenario = small(cost=costs.Quadratic(np.eye(2), [[1.0]]), initial_state=starts, max_action=1e6)
    assert over_lqr(scenario, make).max() < 1.01  # LQR is optimal here


@both_kinds
def test_a_cross_term_and_an_action_target_are_learned(make):
    Q, R, N = np.eye(2), np.array([[2.0]]), np.array([[-0.9], [0.9]])
    scenario = small(cost=costs.Quadratic(Q, R, cross=N, action_target=[0.5]), horizon=200)
    episode, system = play(scenario, make()), scenario.system
    seen = np.column_stack((episode.states[100:-1, 0], np.ones(100)))
    gain = np.linalg.lstsq(seen, episode.actions[100:, 0])[0][:2].T
    assert_allclose(gain, -control.dlqr(system.A, system.B, Q, R, N)[0], atol=0.1)
    assert episode.cost < 1.1 * hindsight.best_affine(episode).cost


def test_a_battery_is_not_drained_while_its_charge_looks_free():
    scenario = parallel_env("district", horizon=60).scenario
    assert over_lqr(scenario, DOSC, seed=106).max() < 1.05


def test_the_guard_holds_on_a_plant_unlike_the_model():
    scenario = parallel_env("platoon", horizon=300).scenario
    plant = LinearSystem(scenario.system.A, 1.4 * scenario.system.B)
    assert over_lqr(replace(scenario, plant=plant), DOSC, seed=100).max() < 1.05


@pytest.mark.parametrize("limits", [(0, 3000), (-3000, 3000)])
@pytest.mark.parametrize("track", ["full", "unknown-dynamics", "output"])
def test_a_room_in_kelvin_is_heated_towards_its_set_point(limits, track):
    outside = disturbances.Replay(np.full((150, 1), 0.05 * 280)) + disturbances.Gaussian(0.05)
    room = Scenario(
        *(LinearSystem([[0.95]], [[0.001]]), Network.ring(4), outside),
        *(costs.Quadratic(1, 1e-6, 294.0), 150),
        initial_state=[290.0],
        action_limits=limits,
    )
    episode = rollout(parallel_env(room, information=track), DOSC(), seed=0)
    assert_allclose(episode.states[-50:].mean(axis=0), 294, atol=4)  # unheated, it is at 280
