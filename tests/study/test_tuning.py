"""`tune`: equal budgets, on training episodes alone, as jobs that resume."""

import csv
import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import BUILT_INS, UNSTABLE, play, small

import dosc_env
from agents import DOSC, LQR, LinearGain
from dosc_env import Entrant, LinearSystem, Range, costs, disturbances
from dosc_env.errors import InputError, InputWarning
from dosc_env.study import jobs
from dosc_env.study.entrants import SHIPPED
from dosc_env.study.plan import Plan

pytestmark = pytest.mark.usefixtures("short_search", "quick")
pytest_plugins = ["study_shortcuts"]
SCALAR = small(system=LinearSystem([[0.9]], [[1.0]]), cost=costs.Quadratic(1.0, 1.0), horizon=60)


class Proportional(dosc_env.Controller):
    search_space = {"gain": Range(0, 1.6)}

    def __init__(self, gain=0.0, offset=0.0):
        if gain == 1.2:
            raise ValueError("not that one")
        self.gain, self.offset = gain, offset

    def act(self, observations):
        return self.offset - self.gain * observations[:, :1]


def tuning(results):
    return results.runs[0].tuning


def test_it_finds_the_riccati_gain_and_plays_what_it_reports():
    results = dosc_env.compare(SCALAR, [Proportional], 2, tune=15)
    value = (0.81 + np.sqrt(0.81**2 + 4)) / 2
    gain = tuning(results)["settings"]["gain"]
    assert gain == pytest.approx(0.9 * value / (1 + value), abs=0.1)
    assert results.runs[1].cost == play(SCALAR, Proportional(gain), 1).cost
    assert results.ok and "1 of its trials failed, the first with ValueError" in str(results)


def test_a_trial_is_the_mean_cost_of_the_training_episodes():
    scenario = dosc_env.load_scenario("platoon", horizon=40, n_agents=2)
    trial = tuning(dosc_env.compare(scenario, ["lqr"], 1, tune=1))["trials"][0]
    env, totals = dosc_env.parallel_env(scenario, training=True), np.zeros((5, 2))
    controller = LQR(**trial["settings"])
    for seed in range(5):
        controller.reset(env.facts, seed)
        observations, _ = env.reset(seed=seed)
        while env.agents:
            observations, *_, infos = env.step(controller(observations))
            totals[seed] += [info["network_cost"] for info in infos.values()]
    assert trial["cost"] == pytest.approx(totals.max(axis=1).mean(), rel=1e-5)
    assert trial["cost"] == dosc_env.training_cost(scenario, controller)


def test_the_scored_rows_of_a_recording_move_no_trial():
    w = np.random.default_rng(0).normal(size=(120, 1))
    changed = np.vstack((-3 * w[:60], w[60:]))
    first, second = (
        dosc_env.compare(dataclasses.replace(SCALAR, disturbance=replay), [Proportional], 1, tune=3)
        for replay in map(disturbances.Replay, (w, changed))
    )
    assert tuning(first) == tuning(second) and first.runs[0].cost != second.runs[0].cost


def test_a_recording_with_nothing_to_spare_is_said_to_flatter():
    scenario = small(disturbance=disturbances.Replay(np.ones((30, 2))))
    assert "tuning met the scored rows" in str(dosc_env.compare(scenario, ["lqr"], 1, tune=2))
    with pytest.warns(InputWarning, match="met the scored rows"):
        dosc_env.training_cost(scenario, LQR())


def test_everyone_gets_the_same_budget_and_the_report_shows_it(dosc):
    names = "dosc-plain", "dosc", "dfc", "lqr", "hinf", "mpc", "distributed-lqr", "newton-dosc"
    options = "--horizon", 8, "--agents", 2, "--seeds", 1, "--tune", 2, "--out", "o"
    status, out, _ = dosc("compare", "synthetic", "--controllers", *names, "zero", *options)
    with Path("o/trials.csv").open() as file:
        trials = list(csv.DictReader(file))
    assert status == 0 and [row["controller"] for row in trials] == [n for n in names for _ in "12"]
    assert "zero: not tuned" in out and "tuned by 2 trials" in " ".join(out.split())
    page = Path("o/report.html").read_text("utf-8")
    for name in names:
        own = [row for row in trials if row["controller"] == name]
        best = min(own, key=lambda row: float(row["training_cost"]))
        (chosen,) = (row for row in own if row["chosen"] == "True")
        assert chosen is best and f"{next(iter(json.loads(best['settings'])))}=" in page


def test_trials_resume_and_a_larger_budget_adds_to_them(tmp_path, monkeypatch):
    dosc_env.compare(SCALAR, ["lqr"], 1, tmp_path, tune=3)
    performed, perform = [], jobs.perform
    monkeypatch.setattr(jobs, "perform", lambda job: performed.append(job.kind) or perform(job))
    dosc_env.compare(SCALAR, ["lqr"], 1, tmp_path, tune=3)
    assert performed == []
    dosc_env.compare(SCALAR, ["lqr"], 1, tmp_path, tune=5)
    assert performed.count("trial") == 2


def test_options_stay_and_an_instance_is_said_to_be_untuned():
    entrants = {
        "set": Entrant(Proportional, {"gain": 0.3}),
        "offset": Entrant(Proportional, {"offset": 0.1}),
        "instance": Proportional(0.3),
    }
    results = dosc_env.compare(SCALAR, entrants, 1, tune=1)
    expected = Proportional(0.3), Proportional(0.8, 0.1), Proportional(0.3)
    assert [run.cost for run in results.runs] == [play(SCALAR, c).cost for c in expected]
    assert "instance: It has a search space, but was not tuned" in str(results)


def test_a_search_space_may_depend_on_the_facts_and_must_name_keywords():
    class Sized(Proportional):
        def search_space(self, facts):
            return {"gain": [facts.system.A[0, 0] / facts.n_agents]}

    class Misspelt(Proportional):
        search_space = {"gian": [1.0]}

    assert tuning(dosc_env.compare(SCALAR, [Sized], 1, tune=4))["settings"] == {"gain": 0.225}
    with pytest.raises(InputError, match="Did you mean 'gain'"):
        dosc_env.compare(SCALAR, [Misspelt], 1, tune=4)


def test_a_learner_is_trained_in_each_trial_and_again_with_the_best():
    class Learner(Proportional):
        is_trained, search_space = False, {"gain": [0.05, 0.25]}

        def train(self, scenario):
            self.restore(b"%r" % (2 * self.gain))

        def dump(self):
            return b"%r" % self.gain

        def restore(self, stored):
            self.gain, self.is_trained = float(stored), True

    (run,) = dosc_env.compare(SCALAR, [Learner], 1, tune=2).runs
    assert run.cost == play(SCALAR, Proportional(0.5)).cost
    assert run.tuning["trials"][0]["cost"] == dosc_env.training_cost(SCALAR, Proportional(0.5))


def test_a_plain_row_tunes_itself_on_an_unstable_plant_in_odd_units():
    units, volts = np.diag([1e3, 1e3]), 1e-4
    scenario = small(
        system=LinearSystem(UNSTABLE.A, units @ UNSTABLE.B * volts),
        disturbance=disturbances.Mapped(disturbances.Sinusoids(0.5, periods=(23,)), units),
        cost=costs.Quadratic(0.1, 3e4 * volts**2),
        max_action=10 / volts,
        horizon=200,
        network=dosc_env.Network.ring(2),
    )
    (run,) = dosc_env.compare(scenario, ["dosc-plain"], 1).runs
    settings = run.tuning["settings"]
    assert len(run.tuning["trials"]) == 64 and not run.tuning["shipped"]
    assert run.cost == play(scenario, DOSC.plain(**settings)).cost
    assert run.cost < 0.8 * play(scenario, DOSC.plain(**settings | {"step_size": 0})).cost


def test_shipped_settings_are_for_unchanged_built_ins_alone():
    plain = [name for name, shipped in SHIPPED.items() if shipped.needs_tuning]
    plan = Plan(dosc_env.Study(BUILT_INS, plain, 1, horizon=5), False)
    assert [tuning["shipped"] for tuning in plan.manifest["tunings"]] == [True] * 40
    for changed in ({"n_agents": 2}, {"max_action": 2.0}, {"tune": 3}):
        plan = Plan(dosc_env.Study("sensors", "osc-plain", 1, horizon=5, **changed), False)
        assert {job.kind for job in plan.jobs.values()} == {"trial"}


def test_against_an_adaptive_disturbance_the_reference_is_lqrs_episode():
    scenario = small(disturbance=disturbances.Adversary(0.5) + disturbances.Noise(0.2))
    results = dosc_env.compare(scenario, {"zero": "zero", "gain": LinearGain([[-0.5, -0.6]])}, 2)
    for run in results.runs:
        reference = dosc_env.hindsight.best_linear(play(scenario, LQR(), run.seed)).cost
        assert run.score == pytest.approx(run.cost / reference, rel=1e-9)
        assert run.score != pytest.approx(run.cost_over_best_linear, rel=1e-3)
