"""An input delay, against python-control and a simulation with a queue of actions."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dosc_env
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.errors import InputError
from dosc_env.model import recordings

T, N, D, K = 12, 3, 3, 2
RNG = np.random.default_rng(0)
A, B, C = 0.4 * RNG.normal(size=(D, D)), RNG.normal(size=(D, K)), RNG.normal(size=(2, D))
ACTIONS, REFERENCE = RNG.uniform(-1, 1, (T, N, K)), RNG.normal(size=(T, D))
RECORDING, CROSS = RNG.normal(size=(5 * T, N, D)), 0.2 * RNG.normal(size=(D, K))
DRIFTING = A * np.linspace(1, 1.2, T + 1)[:, None, None], B * np.linspace(1, 0.5, T)[:, None, None]


def value(t, agent, x, u):
    return (agent + 1) * x @ x + t * u @ u


def gradient(t, agent, x, u):
    return 2 * (agent + 1) * x, 2 * t * u


def metrics(local, states, actions):
    return {"own": local.value(states, actions), "last": states[..., -1]}


def posed(**changes):
    cost = costs.Quadratic([1, 2, 3], 1, REFERENCE, cross=CROSS, action_target=[0.1, 0.2])
    cost += costs.Huber(target=REFERENCE[:N]) + 2 * costs.L1(weight=[1, 2], on="action")
    parts = {
        "disturbance": disturbances.Noise(0.3),
        "cost": cost + costs.Custom(value, gradient),
        "initial_state": REFERENCE[:N],
        "metrics": metrics,
    }
    return Scenario(LinearSystem(A, B, C), Network.ring(N), horizon=T, **parts | changes)


class Script(dosc_env.Controller):
    def start(self):
        self.rounds = iter(ACTIONS)

    def act(self, observations):
        return next(self.rounds)


def play(scenario):
    return dosc_env.rollout(dosc_env.parallel_env(scenario), Script(), seed=3)


@pytest.mark.parametrize("rounds", [0, 1, 4])
@pytest.mark.parametrize("outputs", [C, None], ids=["C", "states"])
def test_the_response_is_later_by_so_many_rounds(rounds, outputs):
    system, z = LinearSystem(A, B, outputs), np.exp(1j * np.array([0.1, 1.0]))
    late, plain = (
        control.ss(each.A, each.B, each.output_matrix, 0, True)(z)
        for each in (system.delayed(rounds), system)
    )
    assert_allclose(late, plain / z**rounds)


@pytest.mark.parametrize(
    "changes",
    [
        {"disturbance": disturbances.WorstFrequency(0.2), "plant": LinearSystem(0.9 * A, 2 * B)},
        {"disturbance": disturbances.Replay(RECORDING, windows=True), "plant": DRIFTING},
        {"disturbance": disturbances.Private(disturbances.Gaussian(0.1)), "plant": (A, -B)},
    ],
)
def test_an_episode_is_the_undelayed_plant_behind_a_queue(changes):
    plain = posed(**changes)
    episode = play(pickle.loads(pickle.dumps(plain.delayed(2))))
    w, functions = play(plain).disturbances, plain.draw_costs(RNG)
    arriving, true = np.concatenate((np.zeros((2, N, K)), ACTIONS)), plain.dynamics
    x, own, last = plain.starts, 0.0, 0.0
    for t in range(T):
        assert_allclose(episode.states[t], np.hstack((x, arriving[t], arriving[t + 1])))
        assert_allclose(episode.network_costs[t], functions.network(t).value(x, ACTIONS[t]))
        own, last = own + functions.local(t).value(x, ACTIONS[t]).mean(), last + x[:, -1].mean()
        x = x @ true.A[t * true.varies].T + arriving[t] @ true.B[t * true.varies].T + w[t]
    assert episode.metrics == pytest.approx({"own": own, "last": last})


def test_gradients_ignore_the_queue():
    plain, states = posed(), RNG.normal(size=(N, D + K))
    of_x, of_u = plain.draw_costs(RNG).local(5).gradient(states[:, :D], ACTIONS[5])
    found = plain.delayed(1).draw_costs(RNG).local(5).gradient(states, ACTIONS[5])
    assert_allclose(np.hstack(found), np.hstack((of_x, np.zeros((N, K)), of_u)))


@pytest.mark.parametrize("private", [False, True])
def test_an_adversary_sees_the_undelayed_plant(private):
    episode = play(
        posed(disturbance=disturbances.Adversary(0.5)).delayed(1).replace(private=private)
    )
    drifts = episode.states[:T, :, :D] @ A.T
    if not private:
        drifts = drifts[np.arange(T), np.linalg.norm(drifts, axis=-1).argmax(axis=1)]
    wanted = 0.5 * drifts / np.linalg.norm(drifts, axis=-1, keepdims=True)
    assert_allclose(episode.disturbances[..., :D], wanted)
    assert not episode.disturbances[..., D:].any()


def test_held_out_rows_stay_held_out():
    plain = posed(disturbance=disturbances.Replay(RECORDING, windows=True))
    late, wanted = (
        recordings.for_training(scenario).draw_disturbances(np.random.default_rng(0))
        for scenario in (plain.delayed(2), plain)
    )
    assert_allclose(late[..., :D], wanted)
    assert_allclose(wanted, RECORDING[3 * T : 4 * T])


def test_two_delays_add_up():
    twice, once = play(posed().delayed(1).delayed(2)), play(posed().delayed(3))
    assert_allclose(twice.states, once.states)
    assert (twice.cost, twice.metrics) == (once.cost, once.metrics)


def test_a_reference_stays_one_for_as_many_agents_as_rounds():
    plain = posed(cost=costs.L1(target=REFERENCE), initial_state=None)
    for scenario in (plain, plain.delayed(1)):
        _, n, d, k = (many := scenario.replace(n_agents=T)).size
        found = many.draw_costs(RNG).local(4).value(np.zeros((n, d)), np.zeros((n, k)))
        assert_allclose(found, abs(REFERENCE[4]).sum())


def test_a_built_in_keeps_its_metrics():
    plain = dosc_env.load_scenario("hvac", horizon=30)
    first, second = (
        dosc_env.rollout(dosc_env.parallel_env(scenario), Idle(), seed=0)
        for scenario in (plain, plain.delayed(2))
    )
    assert second.metrics == pytest.approx(first.metrics)
    assert second.cost == pytest.approx(first.cost)


class Idle(dosc_env.Controller):
    def act(self, observations):
        return np.zeros((len(observations), 1))


@pytest.mark.parametrize(
    ("changes", "rounds", "message"),
    [
        ({}, -1, "rounds must be at least 0"),
        ({}, 1.5, "rounds must be a whole number"),
        ({}, 10**9, "states with this delay"),
        ({"max_state": 5.0}, 1, "max_state = 5 is below the largest action"),
    ],
)
def test_refusals(changes, rounds, message):
    with pytest.raises(InputError, match=message):
        posed(**changes).delayed(rounds)
