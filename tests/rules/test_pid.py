import control
import numpy as np
import pytest
from helpers import BUILT_INS, play, small
from numpy.testing import assert_allclose

import dosc_env
from agents import PID
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.errors import InputError

LAG = LinearSystem([[0.9, 0.2], [0.0, 0.7]], [[0.0], [0.5]])
TARGET = np.array([2.0, 0.0])
TRACKING = costs.Quadratic([1.0, 0.0], 0.01, TARGET)


def loaded(cost, system=LAG, load=0.05, horizon=200, **changes):
    w = disturbances.Replay(np.full((horizon, system.state_size), load))
    return Scenario(system, Network.ring(2), w, cost, horizon, **changes)


def test_it_is_the_transfer_function_of_the_textbook():
    pid = PID()
    episode = play(loaded(TRACKING, load=0.0, horizon=40, max_action=1e6), pid)
    _, decoupler, K, Ti, Td = pid.loops
    z, y = control.tf("z"), episode.states[1:-1, 0, 0]
    on_error = K * (1 + 1 / (Ti * (z - 1)))
    backward = (z - 1) / z
    on_measurement = K * Td * backward / (1 + Td / 10 * backward)
    v = control.forced_response(on_error, U=2 - y).outputs
    v = v - control.forced_response(on_measurement, U=y).outputs
    assert Td > 0.1
    assert_allclose(episode.actions[1:, 0, 0], decoupler[0, 0] * v, atol=1e-8)


@pytest.mark.parametrize(
    "cost",
    [
        TRACKING,
        costs.L1(weight=[1.0, 0.0], target=TARGET),
        costs.Huber(weight=[1.0, 0.0], target=TARGET),
        costs.ComfortBand(1.0, 3.0, weight=[1.0, 0.0]),
        costs.Quadratic([1.0, 0.0], 0.01, 2 * TARGET)
        + costs.ComfortBand(-9.0, 2.0, weight=[9.0, 0.0]),
        costs.Custom(
            lambda t, i, x, u: np.hypot(1, x[0] - 2),
            lambda t, i, x, u: (np.array([(x[0] - 2) / np.hypot(1, x[0] - 2), 0]), 0 * u),
        ),
    ],
)
def test_every_kind_of_cost_gives_its_set_point_with_no_offset(cost):
    assert_allclose(play(loaded(cost), PID()).states[-1, :, 0], 2.0, atol=1e-3)


def test_a_cost_on_an_output_holds_that_output():
    output = np.array([1.0, -0.5])
    cost = costs.Quadratic(np.outer(output, output), 0.01, TARGET)
    assert play(loaded(cost), PID()).states[-1, 0] @ output == pytest.approx(2.0)


def test_a_band_that_nothing_touches_changes_nothing():
    banded = TRACKING + costs.ComfortBand(-50.0, 50.0, weight=1000.0)
    assert_allclose(play(loaded(banded), PID()).actions, play(loaded(TRACKING), PID()).actions)


def test_it_leaves_saturation_as_soon_as_the_set_point_can_be_reached():
    target = np.where(np.arange(400) < 300, 50.0, 1.0)[:, None] * [1, 0]
    cost = costs.Quadratic([1.0, 0.0], 0.01, target)
    episode = play(loaded(cost, horizon=400, max_action=1.0), PID())
    assert (episode.actions[1:301] == 1).all() and (episode.actions[301] == -1).all()
    assert_allclose(episode.states[350:, :, 0], 1.0, atol=0.01)


def test_crossed_inputs_are_decoupled_in_any_units():
    def states(unit):
        B = np.array([[0.1, 1.0], [-1.0, 0.4]]) / [unit, 1]
        cost = costs.Quadratic(1.0, 0.1 / np.array([unit, 1]) ** 2, [1.0, -2.0])
        return play(
            loaded(cost, LinearSystem(np.diag([0.9, 1.0]), B), max_action=1e6), PID()
        ).states

    assert_allclose(states(1.0)[-1, 0], [1.0, -2.0], atol=1e-6)
    assert_allclose(states(100.0), states(1.0), atol=1e-6)


@pytest.mark.parametrize("name", BUILT_INS)
def test_it_holds_every_built_in(name):
    pid = PID()
    episode = play(name, pid, horizon=300, n_agents=2)
    held = np.abs(episode.states.reshape(301, -1, pid.loops.outputs.shape[1]) @ pid.loops.outputs.T)
    assert episode.status == "ok" and held[200:].max() <= 3 * held[:200].max()


def test_a_plant_that_no_pid_stabilises_is_refused():
    chain = LinearSystem(1.1 * np.eye(4) + np.eye(4, k=1), np.eye(4)[:, 3:])
    with pytest.raises(InputError, match="no gains that stabilise"):
        play(loaded(costs.Quadratic([1.0, 0, 0, 0], 0.01), chain), PID())


def test_its_search_space_can_be_tuned():
    from dosc_env.study.search_space import trials

    tried = [dosc_env.training_cost(small(), PID(**p)) for p in trials(PID.search_space, 2)]
    assert len(set(tried)) == 2
    with pytest.raises(InputError, match="gap"):
        PID(gap=2)
