"""The generated disturbances keep to their bounds, and do what their names say."""

import control
import numpy as np
import pytest
from helpers import play, small
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from agents import Random, Zero
from dosc_env import LinearSystem, disturbances
from dosc_env.errors import InputError

KINDS = [
    disturbances.Noise,
    disturbances.Sinusoids,
    disturbances.RandomWalk,
    disturbances.RegimeSwitch,
    disturbances.WorstFrequency,
    disturbances.Adversary,
    lambda W: disturbances.Noise(W / 2) + disturbances.Adversary(W / 2),
    lambda W: disturbances.Mapped(disturbances.Noise(W / 5), [[3.0], [4.0]]),
]


@pytest.mark.parametrize("kind", KINDS)
@given(bound=st.floats(0.01, 100), seed=st.integers(0, 99))
def test_disturbances_keep_to_their_bound(kind, bound, seed):
    scenario = small(disturbance=kind(bound), horizon=40)
    norms = np.linalg.norm(play(scenario, Zero(), seed).disturbances, axis=1)
    assert scenario.disturbance.bound == pytest.approx(bound)
    assert 0 < norms.max() <= bound * (1 + 1e-12)


def test_the_worst_frequency_reaches_the_peak_gain():
    turn = 0.9 * np.array([[np.cos(0.7), -np.sin(0.7)], [np.sin(0.7), np.cos(0.7)]])
    scenario = small(
        system=LinearSystem(turn, [[0], [1]]),
        disturbance=disturbances.WorstFrequency(1),
        horizon=900,
    )
    episode = play(scenario, Zero())
    response = control.ss(turn, np.eye(2), np.eye(2), 0, dt=1)(
        np.exp(1j * np.linspace(0, np.pi, 999))
    )
    peak = np.linalg.norm(response, 2, axis=(0, 1)).max()
    gain = np.linalg.norm(episode.states[301:, 0]) / np.linalg.norm(episode.disturbances[300:])
    assert gain == pytest.approx(peak, rel=0.01)


def test_a_custom_disturbance_sees_the_states_and_is_held_to_its_bound():
    follow = disturbances.Custom(lambda t, states, rng: np.tanh(states[1] + t), bound=2)
    episode = play(small(disturbance=follow), Random())
    assert_allclose(episode.disturbances, np.tanh(episode.states[:-1, 1] + np.arange(30)[:, None]))
    with pytest.raises(InputError, match="past its bound"):
        play(small(disturbance=disturbances.Custom(lambda t, x, rng: np.ones(2), 1)), Zero())
