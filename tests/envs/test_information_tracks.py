"""A track withholds what it says, changes no episode, and the contract check can tell."""

import copy
import dataclasses
import inspect
import pickle

import numpy as np
import pytest
from helpers import A, B, play, small

import dosc_env
from agents import Random
from dosc_env import Controller, LinearSystem, Network, check_controller, costs, disturbances
from dosc_env.envs.observation_builder import ObservationBuilder
from dosc_env.errors import ContractError, InputError, WithheldError

SENSED = small(
    system=LinearSystem(A, B, [[1.0, 0.0]]),
    network=Network.path(4),
    sensor_noise=disturbances.Gaussian(0.05),
)
PARTS = ("states", "next_states", "disturbance", "costs", "cost_values", "outputs", "next_outputs")
GIVEN = {
    "full": {"states", "next_states", "disturbance", "costs", "cost_values"},
    "unknown-dynamics": {"states", "next_states", "costs", "cost_values"},
    "output": {"outputs", "next_outputs", "costs"},
    "bandit": {"states", "next_states", "disturbance", "cost_values"},
}
TRACKS = list(GIVEN)


def two_rounds(track, **settings):
    env = dosc_env.gym_env(SENSED, information=track, **settings)
    env.reset(seed=3)
    env.step([0.1, 0.2, 0.3, 0.4])
    return env, env.step([-0.4, 0.0, 0.5, 0.2])[0].reshape(4, -1)


@pytest.mark.parametrize("track", TRACKS)
def test_what_is_withheld_is_absent_and_names_the_track(track):
    env, _ = two_rounds(track)
    for feedback in (env.feedback(), pickle.loads(pickle.dumps(env.feedback()))):
        assert {part for part in PARTS if hasattr(feedback, part)} == GIVEN[track]
        for part in set(PARTS) - GIVEN[track]:
            with pytest.raises(WithheldError, match=f'{part} is withheld on the "{track}"'):
                getattr(feedback, part)
        assert feedback.actions.base is None or feedback.actions.base.size == 4
    for facts in (env.facts, copy.deepcopy(env.facts)):
        assert ("system" in vars(facts)) == (track != "unknown-dynamics")
        assert (facts.state_size, facts.action_shape, track in repr(facts)) == (2, (4, 1), True)


def test_each_observation_holds_what_its_track_gives():
    full, whole = two_rounds("full")
    fb, P = full.feedback(), SENSED.network.P
    x, w, gradient, mixed = np.hsplit(whole, [2, 4, 7])
    paid = (np.square(fb.states).sum(axis=1) + 0.5 * fb.actions[:, 0] ** 2)[:, None]
    for track, parts in {
        "unknown-dynamics": (x, fb.actions, gradient, mixed, fb.states, fb.actions),
        "bandit": (x, w, paid, P @ paid, w),
    }.items():
        assert two_rounds(track, history=1)[1] == pytest.approx(np.hstack(parts), abs=1e-6)
    env, seen = two_rounds("output", history=1)
    y = env.feedback()
    assert seen == pytest.approx(np.hstack((y.next_outputs, y.actions, y.outputs, y.actions)))
    assert 0 < np.abs(y.next_outputs - x[:, :1]).min() < 0.2


def test_sensor_noise_is_each_agents_own():
    env = dosc_env.vector_env(SENSED, 2, information="output", horizon=2000)
    env.reset(seed=0)
    errors = [
        env.step(np.zeros((2, 4)))[0].reshape(8, 2)[:, 0] - env.simulator.states[..., 0].ravel()
        for _ in range(1999)
    ]
    assert np.cov(np.transpose(errors)) / 0.05**2 == pytest.approx(np.eye(8), abs=0.12)


@pytest.mark.parametrize("track", TRACKS[1:])
def test_a_track_changes_no_episode(track):
    full, other = (play(SENSED, Random(), 1, information=name) for name in ("full", track))
    assert np.array_equal(full.states, other.states)
    assert np.array_equal(full.network_costs, other.network_costs)


class Observant(Controller):
    """Its actions depend on every number that it observes."""

    knows = ("own cost", "neighbours")
    env_options = {"history": 2, "spectral_features": 1}

    def act(self, observations):
        return 0.1 * np.tanh(observations.sum(axis=1, keepdims=True))


class Spy(Observant):
    def act(self, observations):
        simulator = inspect.currentframe().f_back.f_locals["simulator"]
        slopes = (
            simulator.cost_sequence()
            .local(simulator.rounds[0] - 1)
            .evaluate(simulator.last.points + 1)[1]
            if simulator.last
            else 0
        )
        secrets = simulator.states[0, :, 1:] + simulator.scenario.system.A[0, 0]
        return 0.1 * np.tanh(secrets + np.sum(slopes) / 100)


WIDE = dataclasses.replace(
    SENSED.replace(private=True, initial_state=[1.0, -1.0], action_limits=(-0.05, 1)),
    plant=(A * np.linspace(1, 0.8, 30)[:, None, None], B),
    cost=costs.Quadratic(1.0, 0.5) + costs.L1(on="action"),
)


@pytest.mark.parametrize("track", TRACKS[1:])
@pytest.mark.parametrize("scenario", [SENSED, WIDE])
def test_the_check_proves_it_and_can_fail(track, scenario):
    check_controller(Observant, scenario, information=track, rounds=12)
    with pytest.raises(ContractError, match=r"information: agent \d acted differently"):
        check_controller(Spy, scenario, information=track, rounds=12)


@pytest.mark.parametrize("track", TRACKS[1:])
def test_the_check_finds_a_leak_in_the_observation(track, monkeypatch):
    record = ObservationBuilder.record

    def leaky(self, played, messages):
        record(self, played, messages)
        self._causes += (played.residuals.sum() + played.gradients.sum()) / 100

    monkeypatch.setattr(ObservationBuilder, "record", leaky)
    with pytest.raises(ContractError, match="information: the observations differ"):
        check_controller(Observant, SENSED, information=track, rounds=12)


def test_an_unknown_track_is_refused():
    with pytest.raises(InputError, match="unknown-dynamics"):
        dosc_env.parallel_env(information="unknown_dynamics")
