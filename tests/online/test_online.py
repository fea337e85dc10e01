"""D-OSC and its relatives."""

import dataclasses

import numpy as np
import pytest
from helpers import (
    REFERENCE,
    UNSTABLE,
    central_differences,
    play,
    reference_scenario,
    small,
    unlike_cost,
)
from numpy.testing import assert_allclose, assert_array_equal

import agents
from agents import DFC, DOSC, LQR, MPC, OSC, DistributedDFC, DistributedMPC, NewtonDOSC, Node, Zero
from agents.online.surrogate import Surrogate
from dosc_env import Network, costs, disturbances, filters, hindsight, parallel_env
from dosc_env.errors import InputError, OutOfOrderError

DISTRIBUTED = [DOSC, DistributedDFC, NewtonDOSC, DistributedMPC, DOSC.plain, DistributedDFC.plain]
LEARNERS = [*DISTRIBUTED, OSC, DFC, OSC.plain, MPC]


@pytest.mark.parametrize("run", REFERENCE["runs"], ids=lambda run: run["controller"])
def test_plain_forms_give_the_reference(run):
    episode = play(
        reference_scenario(), getattr(agents, run["controller"]).plain(**run["settings"])
    )
    assert_allclose(episode.actions, run["actions"], atol=1e-7)
    assert_allclose(episode.totals, run["total_network_costs"], rtol=1e-7)


def test_the_surrogates_gradient_matches_finite_differences_of_a_resimulation():
    rng, bank, gain = np.random.default_rng(0), filters.spectral(0.2, 6, 3), UNSTABLE.neutral_gain
    w, M = rng.normal(size=(15, 2)), rng.normal(size=(1, 7))

    def cost(M):
        x, past = np.zeros(2), np.zeros((6, 2))
        for t in range(16):
            u = gain @ x + M @ np.append(bank.T @ past, 1)
            if t < 15:
                x, past = UNSTABLE.A @ x + UNSTABLE.B @ u + w[t], np.vstack((w[t], past[:-1]))
        return x @ x + u @ u

    surrogate = Surrogate(UNSTABLE, gain, bank, bias=True)
    for disturbance in w:
        surrogate.advance(disturbance)
    assert_allclose(
        2 * surrogate.points(M) @ surrogate.jacobian, central_differences(cost, M), rtol=1e-6
    )


def played_with(make, change_cost=None, change_w=None, n=9):
    Q, R, target = unlike_cost(30, n)
    w = np.random.default_rng(1).uniform(-1, 1, (30, 2))
    if change_cost is not None:
        Q[change_cost] *= 3
    if change_w is not None:
        w[change_w] += 0.5
    parts = {"cost": costs.Quadratic(Q, R, target + 3), "disturbance": disturbances.Replay(w)}
    return play(small(network=Network.path(n), **parts), make()).actions


@pytest.mark.parametrize("change", ["change_cost", "change_w"])
@pytest.mark.parametrize("make", LEARNERS)
def test_causality(make, change):
    before, after = played_with(make), played_with(make, **{change: 12})
    assert_array_equal(before[:13], after[:13])
    assert (before[13:] != after[13:]).any()


@pytest.mark.parametrize("make", DISTRIBUTED)
def test_locality(make):
    differs = (played_with(make) != played_with(make, change_cost=(10, 0))).any(axis=2)
    assert differs[:, 2].any()
    for hops in range(9):
        assert not differs[: 10 + max(hops, 1), hops].any()


@pytest.mark.parametrize("make", [DOSC, OSC, DFC, DistributedDFC, NewtonDOSC])
def test_defaults_stabilise_and_do_not_depend_on_units(make):
    Q, R, _ = unlike_cost(1, 4)

    def relative_cost(price=1, size=1):
        gusts = disturbances.Noise(0.1 * size) + disturbances.Sinusoids(0.5 * size)
        cost = costs.Quadratic(price * Q[0], 30 * price * R[0])
        scenario = small(
            system=UNSTABLE, disturbance=gusts, cost=cost, horizon=400, max_action=10 * size
        )
        return play(scenario, make()).cost / play(scenario, LQR()).cost

    assert relative_cost() < 1
    assert [relative_cost(price=1000), relative_cost(size=100)] == pytest.approx(
        [relative_cost()] * 2, rel=1e-4
    )


@pytest.mark.parametrize("make", LEARNERS)
def test_a_controller_can_be_used_again(make):
    used = make()
    play("hvac", used, horizon=10)
    assert_array_equal(play(small(), used).actions, play(small(), make()).actions)


@pytest.mark.parametrize("make", LEARNERS)
def test_no_disturbance_and_no_cost_are_harmless(make):
    assert play(small(disturbance=disturbances.Noise(0)), make()).cost == 0
    assert play(small(cost=costs.Quadratic(np.zeros((2, 2)), [[0]])), make()).cost == 0


def test_too_many_filters_warn_and_still_learn():
    with pytest.warns(UserWarning, match="numerical rank"):
        episode = play("synthetic", DOSC(filters=40), horizon=300)
    assert episode.cost < play("synthetic", Zero(), horizon=300).cost


def test_the_bias_tracks_a_target():
    scenario = small(cost=costs.Quadratic(np.eye(2), [[0.1]], target=[3, 3]), horizon=600)
    assert play(scenario, DOSC()).cost < 0.3 * play(scenario, DOSC(bias=False)).cost


def test_clipping_does_not_mislead_a_users_own_loop():
    env, controller = parallel_env(small(max_action=0.05)), DOSC.plain(step_size=10.0)
    controller.reset(env.facts, 0)
    observations, _ = env.reset(seed=0)
    applied = []
    while env.agents:
        observations, *_ = env.step(controller(observations))
        controller.learn(env.feedback())
        applied.append(env.feedback().actions)
    episode = play(small(max_action=0.05), DOSC.plain(step_size=10.0))
    assert episode.clipped > 0
    assert_allclose(applied, episode.actions, atol=1e-6)


def test_forgetting_to_learn_is_an_error():
    env, controller = parallel_env(small()), DOSC()
    controller.reset(env.facts)
    observations, _ = env.reset()
    env.step(controller(observations))
    with pytest.raises(OutOfOrderError, match="learn"):
        controller(observations)


def test_a_base_gain_must_stabilise():
    with pytest.raises(InputError, match="stabilising base_gain"):
        play(small(system=UNSTABLE), DOSC.plain())


def test_a_controller_is_handed_no_scenario():
    names = {field.name for field in dataclasses.fields(parallel_env().facts)}
    assert not names & {"scenario", "cost", "disturbance"}


@pytest.mark.parametrize("name", ["synthetic", "slow"])
@pytest.mark.parametrize(
    "make", [DOSC, DistributedDFC, NewtonDOSC, DistributedMPC, lambda: DOSC.plain(step_size=1e-6)]
)
def test_nodes_give_the_teams_trajectory(make, name):
    env = parallel_env(name, n_agents=5, topology="star", horizon=40, link_failure=0.2)
    system, links = env.facts.system, env.facts.network.links
    nodes = [Node(make(), env.facts, i) for i in range(5)]
    env.reset(seed=0)
    states, played = np.zeros((5, 4)), []
    while env.agents:
        played.append([node.act(x) for node, x in zip(nodes, states, strict=True)])
        env.step(dict(zip(env.agents, played[-1], strict=True)))
        seen = env.feedback()
        states = seen.states @ system.A.T + seen.actions @ system.B.T + seen.disturbance
        sent = [node.observe(seen.costs.of(i), states[i]) for i, node in enumerate(nodes)]
        down = {frozenset(link) for link in links[seen.failed_links].tolist()}
        for i, node in enumerate(nodes):
            node.receive({j: sent[j] for j in node.neighbours if {i, j} not in down})
    team = make()
    assert_allclose(played, play(env.scenario, team).actions, atol=1e-7)
    assert team.numbers_sent == len(sent[0])


def test_a_node_takes_a_cost_of_its_own():
    scenario = small(network=Network.ring(1), horizon=20)
    episode, node = play(scenario, DOSC()), Node(DOSC(), parallel_env(scenario).facts, 0)
    for t in range(20):
        assert_allclose(node.act(episode.states[t, 0]), episode.actions[t, 0], atol=1e-9)
        node.observe(scenario.cost.revealed(2, 1), episode.states[t + 1, 0])
        node.receive({})


def test_newton_comes_close_to_the_best_gain():
    episode = play("synthetic", NewtonDOSC(), horizon=2000)
    assert episode.cost < 1.02 * hindsight.best_linear(episode).cost
