"""The unknown-dynamics track: models against the true plant, and teams against their nodes."""

from dataclasses import replace

import numpy as np
import pytest

from agents import DOSC, DistributedMPC, Node
from agents.distributed.setup import Setup
from agents.estimators.identification.broadcast import Announcement, ModelBroadcast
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
from dosc_env.errors import InputError

TRACK = "unknown-dynamics"
UNSTABLE = np.array([[1.1, 0.5], [0.0, 1.05]]), np.array([[0.0], [1.0]])
STABLE = np.array([[0.8, 0.3], [-0.2, 0.7]]), np.array([[1.0, 0.2], [0.0, 0.7]])


def scenario(A, B, horizon=40, network=None, w=None, **options):
    (d, k), network = B.shape, network or Network.path(4)
    options.setdefault("action_limits", (-np.inf, np.inf))
    cost = costs.Quadratic(np.eye(d), np.eye(k))
    w = w or disturbances.Noise(0.5)
    return Scenario(LinearSystem(A, B), network, w, cost, horizon, max_state=1e12, **options)


def played(problem, make=DOSC, information=TRACK):
    controller = make()
    return rollout(parallel_env(problem, information=information), controller, 100), controller


def models(problem):
    return played(problem)[1]._running._learners.models


@pytest.mark.parametrize(
    ("plant", "options", "link_failure"),
    [
        (UNSTABLE, {}, 0.0),
        (UNSTABLE, {}, 0.4),
        (UNSTABLE, {"initial_state": np.arange(8.0).reshape(4, 2)}, 0.0),
        (STABLE, {"action_limits": (0.0, np.inf)}, 0.0),
        (STABLE, {"action_limits": ([0.2, -1.0], [1.0, -0.1])}, 0.0),
        (STABLE, {"w": disturbances.Adversary(0.5)}, 0.0),
    ],
)
def test_differences_give_the_plant_exactly(plant, options, link_failure):
    found = models(scenario(*plant, **options).replace(link_failure=link_failure))
    assert np.abs(found - np.hstack(plant)).max() < 1e-6


@pytest.mark.parametrize("price", [1.0, 0.0], ids=["priced", "free and unlimited"])
def test_units_do_not_matter(price):
    (A, B), states, inputs = STABLE, np.array([1e5, 1e-4]), np.array([1e-5, 1e6])
    w = np.random.default_rng(100).uniform(-1, 1, (60, 2)) * states
    posed = scenario(states[:, None] * A / states, states[:, None] * B / inputs, 60)
    cost = costs.Quadratic(np.diag(states**-2), price * np.diag(inputs**-2))
    found = models(replace(posed, disturbance=disturbances.Replay(w), cost=cost))
    assert np.abs(found * np.r_[states, inputs] / states[:, None] - np.hstack(STABLE)).max() < 1e-5


@pytest.mark.parametrize("private", [False, True])
def test_a_state_that_no_input_reaches_gets_exact_zeros(private):
    A, B = np.array([[0.9, 0.5], [0.0, 0.8]]), np.array([[1.0], [0.0]])
    found = models(scenario(A, B, 200).replace(private=private))[0]
    assert found[1, 0] == found[1, 2] == 0
    assert np.abs(found - np.hstack((A, B))).max() < 0.2


def test_rounding_does_not_couple_separate_parts():
    env, controller = parallel_env("satellites", horizon=12, information=TRACK), DOSC()
    episode, system = rollout(env, controller, 102), env.scenario.system
    assert not controller._running._learners.waiting.any()
    assert not controller._running._learners.models[:, np.hstack((system.A, system.B)) == 0].any()
    assert np.abs(episode.actions).max() < 0.9  # such couplings give gains of 10⁶


def test_a_large_unstable_plant():
    rng = np.random.default_rng(100)
    A, B = rng.normal(size=(24, 24)), rng.normal(size=(24, 3)) / 5
    A *= 1.02 / np.abs(np.linalg.eigvals(A)).max()
    assert np.abs(models(scenario(A, B)) - np.hstack((A, B))).max() < 1e-4


def test_instruments_beat_least_squares_where_w_is_correlated():
    A, B = np.array([[0.5]]), np.array([[1.0]])
    w = disturbances.Private(disturbances.RandomWalk(1.0, step=0.2))
    episode, controller = played(scenario(A, B, 400, w=w))
    z = np.concatenate((episode.states[:399], episode.actions[:399]), axis=-1).reshape(-1, 2)
    ordinary = np.linalg.lstsq(z, episode.states[1:400].ravel())[0]
    assert np.abs(ordinary - [0.5, 1.0]).max() > 0.3
    assert np.abs(controller._running._learners.models - [0.5, 1.0]).max() < 0.12


def test_a_lone_agent_holds_an_unstable_plant():
    episode, _ = played(scenario(*UNSTABLE, 200, Network.isolated(1)))
    assert np.abs(episode.states[100:]).max() < 10  # left alone, it passes 10⁸


@pytest.mark.parametrize("make", [DOSC, DistributedMPC])
def test_a_reversed_input_is_followed(make):
    A, B = STABLE
    reversed_late = B * np.where(np.arange(110) < 30, 1, -1)[:, None, None]
    problem = scenario(A, B, 110, action_limits=(-3, 3), plant=(A, reversed_late))
    followed, known = played(problem, make)[0], played(scenario(A, -B, 110), make, "full")[0]
    assert followed.network_costs[70:].sum() < 1.2 * known.network_costs[70:].sum()


def test_a_small_drift_keeps_the_learner():
    A, B = STABLE
    problem = scenario(A, B, 120, plant=(A, B * np.linspace(1, 1.3, 120)[:, None, None]))
    estimator = played(problem)[1]._running
    assert np.abs(estimator._learners.models - np.hstack((A, 1.3 * B))).max() < 0.06
    assert estimator.player._round > 100


@pytest.mark.parametrize("make", [DOSC, DistributedMPC])
def test_taking_a_model_before_learning_equals_being_built_on_it(make):
    def player(A, B):
        facts = parallel_env(scenario(A, B)).facts.informed(private=True)
        return make().make_player(Setup(facts, 4, np.random.default_rng(0)))

    (A, B), cost = STABLE, costs.Quadratic(np.eye(2), np.eye(2)).revealed(2, 2)
    moved, built = player(A, 1.5 * B), player(A, B)
    moved.remodel(player(A, B))
    totals = []
    for one in (moved, built):
        x, total = np.zeros((4, 2)), 0.0
        for w in np.random.default_rng(100).uniform(-1, 1, (60, 4, 2)):
            u, message = one.act(x), one.send(cost)
            one.advance(w)
            one.receive(np.tile(message.mean(axis=0), (4, 1)))
            x, total = x @ A.T + u @ B.T + w, total + cost.value(x, u).sum()
        totals.append(total)
    assert totals[0] == pytest.approx(totals[1], rel=0.005)


def test_a_model_arrives_bit_for_bit_and_no_faster_than_gossip():
    facts = parallel_env(scenario(*STABLE, network=Network.path(9)), information=TRACK).facts
    broadcast = ModelBroadcast(Setup(facts, 9, np.random.default_rng(0)))
    model = np.random.default_rng(100).normal(size=(2, 4)) * np.logspace(-9, 9, 4)
    assert (broadcast.senders, broadcast.delay) == ([4], 4)
    broadcast.announce(4, Announcement(model, 3), now=0)
    for hops in range(1, 5):
        assert broadcast.due(hops - 1) == []
        broadcast.receive(facts.network.mix(broadcast.message))
        assert np.array_equal(broadcast.message[:, -1], np.abs(np.arange(9) - 4) <= hops)
    ((heard, rows),) = broadcast.due(4)
    assert rows.all() and heard.restarts == 3
    np.testing.assert_allclose(heard.model, model, rtol=1e-11)


@pytest.mark.parametrize(("private", "late"), [(False, False), (True, True)])
def test_nodes_act_as_the_team_does(private, late):
    """Also where models miss some agents, so that rows of one team play on different models."""
    problem = scenario(*UNSTABLE, 50).replace(private=private, link_failure=0.3)
    env = parallel_env(problem, information=TRACK)
    team = DOSC(settings={"broadcast.late_once_in": 1e-3} if late else None)
    seen, _ = env.reset(seed=100)
    team.reset(env.facts, 0)
    nodes, links = [Node(team, env.facts, i) for i in range(4)], env.facts.network.links
    most_groups = 0
    for _ in range(49):
        rows = np.array(list(seen.values()))
        actions = team.act(rows)
        alone = [node.act(row[:2]) for node, row in zip(nodes, rows, strict=True)]
        np.testing.assert_allclose(alone, actions, rtol=1e-4, atol=1e-5)
        seen, *_ = env.step(dict(zip(seen, actions, strict=True)))
        feedback = env.feedback()
        team.learn(feedback)
        sent = [
            node.observe(feedback.costs.of(i), feedback.next_states[i], feedback.actions[i])
            for i, node in enumerate(nodes)
        ]
        up = links[~feedback.failed_links].tolist()
        for i, node in enumerate(nodes):
            node.receive({j: sent[j] for j in node.neighbours if sorted((i, j)) in up})
        most_groups = max(most_groups, len(team._running._learners._groups))
    assert most_groups > 1 if late else most_groups == 1


def test_the_contract_holds():
    check_controller(DOSC, scenario(*STABLE), rounds=12, information=TRACK)


def test_a_base_gain_that_cannot_hold_the_plant_is_refused():
    with pytest.raises(InputError, match="base_gain"):
        played(scenario(*UNSTABLE), DOSC.plain)
