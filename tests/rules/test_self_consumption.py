import dataclasses

import numpy as np
import pytest
from helpers import BUILT_INS, play
from numpy.testing import assert_allclose

import dosc_env
from agents import SelfConsumption
from dosc_env import LinearSystem, Network, Scenario, costs, disturbances
from dosc_env.errors import InputError

pytest_plugins = ["study_shortcuts"]


def test_it_is_the_one_line_rule_and_keeps_the_limits():
    rule = dosc_env.FunctionController(lambda o: np.clip(-o[1:2], -2.56 - o[0], 2.56 - o[0]))
    ours, theirs = (play("district", each, horizon=200) for each in (SelfConsumption(), rule))
    assert_allclose(ours.actions, theirs.actions, atol=1e-5)
    full = play("district", SelfConsumption(reserve=0), horizon=200)
    assert np.abs(full.states[..., 0]).max() == pytest.approx(3.2) and full.peak_violation == 0


def test_it_finds_a_battery_by_its_structure():
    system = LinearSystem([[0, 1, 0], [0, 0.5, 0], [0, 0, 1]], [[1], [0], [0.25]])
    w = disturbances.Replay(np.tile([0, -1.0, 0], (40, 1)))
    limits = [-np.inf, -np.inf, 0], [np.inf, np.inf, 10]
    home = Scenario(system, Network.ring(2), w, costs.Quadratic(1.0, 1.0), 40, state_limits=limits)
    assert play(home, SelfConsumption()).states[-1, 0] == pytest.approx([-2, -2, 9])
    with pytest.raises(InputError, match="state_limits on state 2"):
        play(dataclasses.replace(home, state_limits=None), SelfConsumption())


@pytest.mark.parametrize("name", [name for name in BUILT_INS if name not in ("district", "feeder")])
def test_it_declines_other_plants(name):
    with pytest.raises(InputError, match="battery behind a meter"):
        SelfConsumption().check(dosc_env.parallel_env(name, horizon=5).facts)


def test_it_sits_out_a_scenario_and_moves_no_overall_score(quick, tmp_path):
    from dosc_env.report import tables

    cases = [dosc_env.load_scenario(name, horizon=30, n_agents=2) for name in ("slow", "district")]
    study = dosc_env.Study(cases, ["self-consumption", "lqr", "zero"], 1)
    results = dosc_env.benchmark(study, tmp_path)
    others = tuple(run for run in results.runs if run.controller != "self-consumption")
    *ranked, rule = tables.overview(results).rows
    assert ranked == tables.overview(dataclasses.replace(results, runs=others)).rows
    assert rule[:4] == ["self-consumption", "n/a", "n/a", "declined"] and float(rule[4]) > 0
    assert results.ok and "self-consumption declined slow" in str(results)
    with pytest.raises(InputError, match="self-consumption on slow"):
        dosc_env.benchmark(dosc_env.Study(cases, ["self-consumption"], 1))
