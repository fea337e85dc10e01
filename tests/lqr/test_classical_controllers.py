"""LQR, LQG, H∞ and Random, against python-control and closed forms."""

import control
import numpy as np
import pytest
from helpers import UNSTABLE, play, small
from numpy.testing import assert_allclose

import dosc_env
from agents import LQR, HInfinity, Random
from dosc_env import LinearSystem, costs, disturbances
from dosc_env.errors import InputError


def test_lqr_is_python_controls_and_does_not_peek_at_the_costs():
    episode = play(small(system=UNSTABLE, cost=costs.Quadratic(99 * np.eye(2), [[0.01]])), LQR())
    gain = control.dlqr(UNSTABLE.A, UNSTABLE.B, np.eye(2), np.eye(1))[0]
    assert_allclose(episode.actions, -episode.states[:-1] @ gain.T, atol=1e-12)


@pytest.mark.parametrize("weights", [{}, {"W": np.diag([0.1, 3.0]), "V": [[0.02]]}])
def test_on_the_output_track_lqr_is_python_controls_lqg(weights):
    A, B, C = UNSTABLE.A, UNSTABLE.B, np.array([[1.0, 0.0]])
    parts = {"disturbance": disturbances.Noise(0.1), "action_limits": (-0.1, 0.5)}
    episode = play(
        small(system=LinearSystem(A, B, C), **parts), LQR(**weights), information="output"
    )
    gain = -control.dlqr(A, B, np.eye(2), np.eye(1))[0]
    predictor = control.dlqe(A, np.eye(2), C, weights.get("W", np.eye(2)), weights.get("V", 1))[0]
    predicted = np.zeros(2)
    for state, action in zip(episode.states[:-1, 0], episode.actions[:, 0], strict=True):
        estimate = predicted + np.linalg.solve(A, predictor) @ C @ (state - predicted)
        assert_allclose(action, (gain @ estimate).clip(-0.1, 0.5), atol=1e-9)
        predicted = A @ estimate + B @ action
    assert episode.actions.min() == -0.1


@pytest.mark.parametrize(
    ("C", "weights", "reason"),
    [
        ([[0, 1]], {}, "detectable"),
        ([[1, 0]], {"V": np.eye(2)}, r"V of shape \(1, 1\)"),
        ([[1, 0]], {"W": np.zeros((2, 2)), "V": [[0.0]]}, "definite W and V"),
    ],
)
def test_lqg_says_why_it_has_no_filter(C, weights, reason):
    scenario = small(system=LinearSystem(UNSTABLE.A, UNSTABLE.B, C))
    with pytest.raises(InputError, match=reason):
        LQR(**weights).check(dosc_env.parallel_env(scenario, information="output").facts)


def peak_gain(system, K):
    loop = control.ss(system.A + system.B @ K, np.eye(2), np.vstack((np.eye(2), K)), 0, dt=1)
    return np.linalg.norm(loop(np.exp(1j * np.linspace(0, np.pi, 2000))), 2, axis=(0, 1)).max()


def test_h_infinity_keeps_to_its_level_and_beats_lqr_there():
    play(small(system=UNSTABLE), controller := HInfinity())
    peak = peak_gain(UNSTABLE, controller.gain)
    assert controller.level / 1.05 <= peak <= controller.level
    assert peak < peak_gain(UNSTABLE, UNSTABLE.neutral_gain)


def test_the_least_h_infinity_level_of_a_scalar_plant_has_a_closed_form():
    scalar = {"system": LinearSystem([[0.5]], [[1.0]]), "cost": costs.L1()}
    play(small(**scalar), controller := HInfinity(margin=1.001))
    gains = np.linspace(-1, 0, 10_001)
    least = (np.sqrt(1 + gains**2) / (1 - abs(0.5 + gains))).min()
    assert controller.level == pytest.approx(1.001 * least, rel=1e-3)


def test_random_is_fixed_by_the_seed():
    assert (
        play(small(), Random(), 1).cost
        == play(small(), Random(), 1).cost
        != play(small(), Random(), 2).cost
    )


def test_random_fills_each_inputs_range():
    system = LinearSystem(np.eye(2) / 2, np.eye(2))
    scenario = small(system=system, cost=costs.L1(), action_limits=([1, -3], [2, 0]), horizon=200)
    shares = (play(scenario, Random()).actions - [1, -3]) / [1, 3]
    assert_allclose(np.quantile(shares, [0.25, 0.75], axis=(0, 1)).T, [[0.25, 0.75]] * 2, atol=0.05)
