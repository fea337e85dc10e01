"""Whether a plant is stabilisable or diagonalisable, or a gradient right, is no matter of units."""

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from random_problems.plants import PLANTS, sampled

from dosc_env import LinearSystem, Network, Scenario, costs, disturbances, theory
from dosc_env.errors import InputError
from dosc_env.model.stability import natural_gain, riccati_gain

seeds = st.integers(0, 10_000)


def units(seed, count):
    return 10 ** np.random.default_rng([seed, count]).uniform(-6, 6, count)


def posed(A, B, seed):
    states, inputs = units(seed, len(A)), units(seed + 1, np.shape(B)[1])
    return states[:, None] * A / states, states[:, None] * B / inputs, states, inputs


def textbook(seed):
    plant = PLANTS[seed % len(PLANTS)](np.random.default_rng(seed))
    return sampled(plant, plant.pace / 20)


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


@pytest.mark.parametrize("size", [1e-30, 1e-12, 1, 1e12])
def test_an_input_of_any_size_stabilises(size):
    system = LinearSystem([[1.05, 0.1], [0, 0.9]], [[0], [size]])
    assert radius(system.A + system.B @ system.neutral_gain) < 1


@given(seeds)
def test_a_stabilisable_plant_is_accepted(seed):
    A, B, _, _ = posed(*textbook(seed), seed)
    assert radius(A + B @ LinearSystem(A, B).neutral_gain) < 1


@given(seeds, st.sampled_from([1.0, 1.2]))
def test_an_unreachable_mode_is_refused(seed, pole):
    A, B, _, _ = posed(np.array([[0.5, 1], [0, pole]]), np.array([[1.0], [0]]), seed)
    with pytest.raises(InputError, match="cannot be stabilised"):
        LinearSystem(A, B)


@given(seeds)
def test_riccati_gains_are_python_controls(seed):
    A, B = textbook(seed)
    *plant, states, inputs = posed(A, B, seed)
    gain = riccati_gain(*plant, np.diag(states**-2), np.diag(inputs**-2))
    wanted = -control.dlqr(A, B, np.eye(len(A)), np.eye(B.shape[1]))[0]
    assert_allclose(gain * states / inputs[:, None], wanted, atol=1e-4 * np.abs(wanted).max())


@pytest.mark.parametrize("seed", range(len(PLANTS)))
def test_the_natural_gain_is_one_policy(seed):
    A, B = textbook(seed)
    *plant, states, inputs = posed(A, B, seed)
    gain = natural_gain(A, B)
    assert np.abs(gain).max() < 1e6
    assert_allclose(natural_gain(*plant) * states / inputs[:, None], gain, rtol=1e-4, atol=1e-6)


@given(seeds)
@pytest.mark.parametrize(
    ("loop", "holds"),
    [
        ([[0.5, 0.2], [0.1, 0.6]], True),
        ([[0.5, 1], [0, 0.3]], True),
        ([[0.5, 0.1, 0.1], [0.1, 0.5, 0.1], [0.1, 0.1, 0.5]], True),  # a double pole
        ([[0.5, 1], [0, 0.5]], False),
        ([[0.75, 0.25], [-0.25, 0.25]], False),  # the same Jordan block, turned
    ],
)
def test_diagonalisability(loop, holds, seed):
    A, B, states, _ = posed(np.array(loop), np.ones((len(loop), 1)), seed)
    found = theory.certify(LinearSystem(A, B))
    assert found.holds == holds
    if holds:
        H = found.H / states[:, None]
        assert_allclose(H @ found.L @ np.linalg.inv(H), loop, atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_real_poles_can_be_placed(seed):
    A, B, _, _ = posed(np.array([[1, 0.1, 0], [-0.1, 1, 0.1], [0, 0, 1]]), np.eye(3)[:, 1:], seed)
    cost = costs.Quadratic(np.eye(3), np.eye(2))
    scenario = Scenario(LinearSystem(A, B), Network.ring(3), disturbances.Noise(1), cost, 9, 1)
    assert theory.constants(scenario).gamma > 0


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6, 1e9])
def test_a_wrong_gradient_is_noticed(unit):
    def scenario(factor):
        cost = costs.Custom(
            lambda t, i, x, u: (x[0] / unit - 1) ** 2 + u @ u,
            lambda t, i, x, u: (factor * (x / unit - 1) / unit, 2 * u),
        )
        system = LinearSystem([[0.5]], [[unit]])
        return Scenario(system, Network.ring(3), disturbances.Noise(unit), cost, 9, 1)

    assert scenario(2).horizon == 9
    with pytest.raises(InputError, match="finite differences"):
        scenario(1)
