"""What each built-in shows on the output track."""

import control
import numpy as np
import pytest
from helpers import play

from agents import Zero
from dosc_env import load_scenario
from dosc_env.scenarios import BUILT_IN


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_outputs_are_noisy_and_partial_but_reveal_the_state_in_time(name):
    scenario = load_scenario(name, horizon=20)
    A, C = scenario.system.A, scenario.system.C
    assert len(C) < len(A) == np.linalg.matrix_rank(control.obsv(A, C), rtol=1e-6)
    noise = scenario.draw_sensor_noise(np.random.default_rng(0))
    assert noise.std(axis=0).all() and noise.std(axis=1).all()


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_sensors_change_no_episode(name):
    full, output = (play(name, Zero(), horizon=20, information=i) for i in ("full", "output"))
    assert np.array_equal(full.network_costs, output.network_costs)
