"""The output track's estimator, against python-control, dense Gaussians and known noise."""

import control
import numpy as np
import pytest
import scipy
from helpers import UNSTABLE, central_differences, play, small
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dosc_env
from agents import DOSC, LQR, DistributedMPC, Node
from agents.estimators.observer.adaptive import AdaptiveFilter
from agents.estimators.observer.kalman import Kalman
from agents.estimators.observer.likelihood import Record, likelihood_slopes
from agents.estimators.observer.noise_sharing import NoiseSharing
from agents.estimators.observer.settings import NoiseModelSettings, ObserverSettings
from agents.estimators.observer.sources import Sources
from agents.settings import Settings
from dosc_env import LinearSystem, costs, disturbances
from dosc_env.errors import InputError

CART = LinearSystem([[1, 0.1], [0, 1]], [[0.005], [0.1]], [[1, 0]])
FALLING = LinearSystem(UNSTABLE.A, UNSTABLE.B, [[1, 0]])
LAGS = LinearSystem([[0.9, 0.1], [0, 0.8]], [[0], [1]], [[1, 0]])


def simulated(system, w, start=0.0):
    """States (T + 1, rows, d) and actions under the neutral gain, for w of shape (T, rows, d)."""
    states = [np.zeros_like(w[0]) + start]
    for push in w:
        states.append(states[-1] @ (system.A + system.B @ system.neutral_gain).T + push)
    return np.array(states), np.array(states[:-1]) @ system.neutral_gain.T


def estimated(system, actions, outputs):
    found = AdaptiveFilter(system, outputs[0], Settings())
    estimates = [found.states]
    for action, output in zip(actions, outputs[1:], strict=True):
        found.predict(action)
        found.correct(output)
        estimates.append(found.states)
    return np.array(estimates)


def least_error(A, C, W, V):
    """Each state's variance after the best filter has seen y."""
    P = control.dlqe(A, np.eye(len(A)), C, W, V)[1]
    return np.diag(P - P @ C.T @ np.linalg.solve(C @ P @ C.T + V, C @ P))


@settings(max_examples=5)
@given(st.integers(0, 2**32 - 1))
def test_the_smoother_gives_the_slope_of_the_outputs_density(seed):
    rng, rounds = np.random.default_rng(seed), 5
    system = LinearSystem(rng.normal(size=(2, 2)) / 2, *rng.normal(size=(2, 2, 2)))
    sources = Sources(system, NoiseModelSettings())
    outputs, variances = rng.normal(size=(rounds, 1, 2)), rng.uniform(0.3, 2, (1, 12))
    power = np.linalg.matrix_power
    reach = np.block(
        [
            [sources.C @ power(sources.A, abs(t - s)) * (s <= t) for s in range(rounds)]
            for t in range(rounds)
        ]
    )

    def twice_log_density(variances):
        start, process, sensors = (part[0] for part in sources.noise(variances))
        spread = reach @ scipy.linalg.block_diag(start, *[process] * (rounds - 1)) @ reach.T
        spread += np.diag(np.tile(sensors, rounds))
        return 2 * scipy.stats.multivariate_normal(cov=spread).logpdf(outputs.ravel())

    record = Record(Kalman(sources.A, sources.C, 1), True, [(0.0, y) for y in outputs])
    found, expected = likelihood_slopes(record, record.replayed(sources.noise(variances))[1])
    slopes = central_differences(twice_log_density, variances)
    assert_allclose(sources.slopes(found) - sources.slopes(expected), slopes, atol=1e-5)


@pytest.mark.parametrize(
    ("system", "sensor", "start"), [(CART, 0.01, 0), (CART, 1.0, 30), (FALLING, 3.0, 0)]
)
def test_the_filter_nears_the_one_that_is_told_the_noise(system, sensor, start):
    rng = np.random.default_rng(0)
    states, actions = simulated(system, rng.normal(size=(600, 6, 1)) @ system.B.T, start)
    outputs = states @ system.C.T + sensor * rng.normal(size=(601, 6, 1))
    errors = np.square(estimated(system, actions, outputs) - states)[200:].mean(axis=(0, 1))
    assert (errors < 1.4 * least_error(system.A, system.C, system.B @ system.B.T, sensor**2)).all()


def test_a_smooth_disturbance_is_not_taken_for_a_white_one():
    rng = np.random.default_rng(0)
    force = scipy.signal.lfilter([1], [1, -0.9], rng.normal(size=(600, 6, 1)), axis=0)
    states, actions = simulated(CART, force @ CART.B.T)
    outputs = states @ CART.C.T + 0.02 * rng.normal(size=(601, 6, 1))
    errors = np.square(estimated(CART, actions, outputs) - states)[200:].mean(axis=(0, 1))
    A = np.block([[CART.A, CART.B], [0, 0, 0.9]])
    assert (errors < 1.3 * least_error(A, np.eye(1, 3), np.diag([0, 0, 1]), 0.02**2)[:2]).all()


def test_the_estimates_follow_the_units():
    rng, x, u, y = np.random.default_rng(0), np.array([1e5, 1e-4]), 1e3, np.array([1e-6, 1e2])
    C = np.array([[1, 0], [1, 0.5]])
    states, actions = simulated(FALLING, rng.normal(size=(40, 2, 2)), start=5)
    outputs = states @ C.T + rng.normal(size=(41, 2, 2))
    odd = LinearSystem(x[:, None] * FALLING.A / x, x[:, None] * FALLING.B / u, y[:, None] * C / x)
    plain = estimated(LinearSystem(FALLING.A, FALLING.B, C), actions, outputs)
    assert_allclose(estimated(odd, u * actions, y * outputs) / x, plain, atol=1e-5)


@pytest.mark.parametrize("sensor", [0.0, 1e-4])
def test_a_disturbance_after_a_long_calm_is_followed_at_once(sensor):
    rng = np.random.default_rng(0)
    w = rng.normal(size=(320, 3, 2)) * (np.arange(320) >= 260)[:, None, None]
    states, actions = simulated(FALLING, w)
    outputs = states @ FALLING.C.T + sensor * rng.normal(size=(321, 3, 1))
    errors = np.square(estimated(FALLING, actions, outputs) - states)[265:].mean(axis=(0, 1))
    assert errors[0] < 0.5 and errors[1] < 3 * least_error(FALLING.A, FALLING.C, np.eye(2), 1e-9)[1]


@pytest.mark.parametrize("system", [LAGS, CART])
@pytest.mark.parametrize(("apart", "left"), [(0, 0.3), (10, 1.05)])
def test_neighbours_take_out_noise_only_if_they_meet_one_disturbance(system, apart, left):
    """Four agents that all hear each other can leave a quarter of the variance."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=(400, 1, 2)) + apart * rng.normal(size=(400, 4, 2))
    states, actions = simulated(system, w, start=1e3 * rng.normal(size=(4, 2)))
    noise = rng.normal(size=(401, 4, 1))
    outputs = states @ system.C.T + noise
    sharing, errors = NoiseSharing(system, outputs[0], ObserverSettings()), []
    for t in range(1, 401):
        mixed = sharing.send(actions[t - 1], outputs[t]).mean(axis=0)
        errors.append(noise[t] - sharing.noise(mixed, noise[t]))
    assert np.square(errors[100:]).mean() < left * np.square(noise[101:]).mean()


def sensed(**changes):
    noise = {"disturbance": disturbances.Noise(0.1), "sensor_noise": disturbances.Noise(0.05)}
    return small(**{"system": FALLING, "max_action": 10.0} | noise | changes)


def test_dosc_beats_lqg_whose_weights_are_wrong():
    scenario = sensed(system=CART, cost=costs.Quadratic(np.diag([30, 1]), [[0.1]]), horizon=300)
    ours, theirs = (play(scenario, kind(), information="output").cost for kind in (DOSC, LQR))
    assert ours < 0.7 * theirs


def test_exact_sensors_on_every_state_cost_little():
    scenario = small(system=UNSTABLE, horizon=200, max_action=10.0)
    assert play(scenario, DOSC(), information="output").cost < 1.1 * play(scenario, DOSC()).cost


@pytest.mark.parametrize(("kind", "private"), [(DOSC, False), (DistributedMPC, True)])
def test_nodes_play_as_the_team_does(kind, private):
    scenario = sensed(horizon=25, initial_state=[[1, 0], [0, 1], [0, 0], [-1, 0]])
    env = dosc_env.parallel_env(scenario, information="output", private=private)
    heard = []

    class Listening(kind):
        def learn(self, feedback):
            heard.append(feedback)
            super().learn(feedback)

    dosc_env.rollout(env, Listening(), 0)
    nodes = [Node(kind(), env.facts, agent) for agent in range(4)]
    for feedback in heard:
        actions = [node.act(y) for node, y in zip(nodes, feedback.outputs, strict=True)]
        assert_allclose(actions, feedback.actions, atol=1e-6)
        sent = [
            node.observe(feedback.costs.of(i), feedback.next_outputs[i])
            for i, node in enumerate(nodes)
        ]
        for node in nodes:
            node.receive({j: sent[j] for j in node.neighbours})


@pytest.mark.parametrize("C", [[[0, 0]], [[1, 0], [0, 0]], [[1, 0], [2, 0]], [[0, 1]]])
def test_blank_and_repeated_sensors_are_no_fault(C):
    scenario = small(system=LinearSystem(LAGS.A, LAGS.B, C), horizon=15)
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        assert play(scenario, DOSC(), information="output").status == "ok"


def test_a_plant_that_is_not_detectable_is_declined():
    scenario = small(system=LinearSystem(CART.A, CART.B, [[0, 1]]))
    with pytest.raises(InputError, match=r"detectable.*no output shows"):
        DOSC().check(dosc_env.parallel_env(scenario, information="output").facts)
