"""Studies over tracks, and on problems whose agents have comparators of their own."""

import csv
import dataclasses
import json
import math

import numpy as np
import pytest
from helpers import A, B, play, small
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import dosc_env
from agents import Zero
from dosc_env import Controller, LinearSystem, Study, disturbances, hindsight
from dosc_env.claims.panels import Panel
from dosc_env.errors import InputError
from dosc_env.study.plan import Plan
from dosc_env.study.self_check import errors_of

pytestmark = pytest.mark.usefixtures("no_workers")
pytest_plugins = ["study_shortcuts"]
TRACKS = ["full", "unknown-dynamics", "output", "bandit"]


class Pushes(Controller):
    """A constant action, which differs by track so that each has a cost of its own."""

    knows = ("all costs",)

    def act(self, observations):
        return np.full(self.facts.action_shape, 0.1 * TRACKS.index(self.facts.information))


class NeedsModel(Pushes):
    def check(self, facts):
        facts.require_track("NeedsModel", "full", "bandit")


class Released(Pushes):
    """A `Trainable` that has never heard of tracks. It reports the one that it trained on."""

    is_trained = False

    def train(self, scenario):
        self.met = "full"

    def dump(self):
        return self.met.encode()

    def restore(self, stored):
        self.training_steps = TRACKS.index(stored.decode())


class Told(Released):
    def train(self, scenario, information):
        self.met = information


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_each_track_is_played_on_the_same_episodes_and_comparators(tmp_path, monkeypatch):
    monkeypatch.setattr("dosc_env.report.figures.curves_figure", lambda *_: Figure())
    results = dosc_env.compare(small(), [Pushes, NeedsModel], 2, tmp_path, information=TRACKS)
    assert results.ok and len(results.runs) == 12 and results.tracks == tuple(TRACKS)
    assert len(list(tmp_path.glob("comparators/*"))) == 2
    for run in results.select(controller="Pushes"):
        cost, full = (
            play(small(), Pushes(), run.seed, information=t).cost for t in (run.information, "full")
        )
        assert (run.cost, run.cost_over_full) == (cost, cost / full)
    assert set(results.declined) == {("custom", t, "NeedsModel") for t in TRACKS[1:3]}
    table = {(r["information"], r["controller"]): r for r in rows(tmp_path / "tracks.csv")}
    declined, priced = table["output", "NeedsModel"], table["bandit", "Pushes"]
    assert (declined["runs"], declined["mean_cost"], declined["cost_over_full"]) == (
        "declined",
        "",
        "",
    )
    ratio = np.mean([run.cost_over_full for run in results.select("custom", "Pushes", "bandit")])
    assert float(priced["cost_over_full"]) == pytest.approx(ratio) and ratio > 1.1
    for text in (str(results), *((tmp_path / f).read_text() for f in ("report.html", "table.tex"))):
        assert (
            f"{ratio:.3f}" in text and "NeedsModel does not run on" in text and "RL trains" in text
        )
    assert {r["information"] for r in rows(tmp_path / "paired.csv")} == {"full", "bandit"}
    assert (tmp_path / "figures/tracks.pdf").exists()
    assert dosc_env.load_results(tmp_path).declined == results.declined


def test_a_cell_with_an_unfinished_run_has_no_number():
    results = dosc_env.compare(small(max_state=1), Pushes, 1, information=["full", "bandit"])
    assert [run.status for run in results.runs] == ["ok", "diverged"]
    (line,) = (line for line in str(results).splitlines() if "1/1 diverged" in line)
    assert line.endswith("diverged")
    run = dataclasses.replace(results.runs[0], full_cost=math.inf)
    assert math.isnan(run.cost_over_full)


@pytest.mark.parametrize("information", ["output", TRACKS[1:3]])
def test_declining_every_track_stops_the_study(information, tmp_path):
    with pytest.raises(InputError, match="NeedsModel on custom: NeedsModel does not run on"):
        dosc_env.compare(small(), [Zero, NeedsModel], 1, tmp_path / "o", information=information)
    assert not (tmp_path / "o").exists()


def test_a_controller_cannot_choose_its_track():
    (escapes := Pushes()).env_options = {"information": "full"}
    with pytest.raises(InputError, match="cannot choose its track"):
        dosc_env.compare(small(), escapes, 1, information="bandit")


def test_training_is_done_for_each_track_and_the_table_says_what_it_was_handed():
    results = dosc_env.compare(small(), [Told, Released], 1, information=TRACKS)
    assert [run.training_steps for run in results.runs] == [0, 1, 2, 3, 0, 0, 0, 0]
    assert ["true plant" in run.caveat for run in results.runs] == [False, True, True, True] * 2
    assert ["not told" in run.caveat for run in results.runs] == [False] * 5 + [True] * 3
    wrong = small(plant=LinearSystem(0.9 * A, B))
    assert "with the true plant" in str(dosc_env.compare(wrong, Released, 1))


def test_keys_tell_apart_every_new_field_and_the_track():
    def keys(scenario, information="full"):
        (place,) = Plan(Study(scenario, Zero, 1, information=information), False).manifest["runs"]
        return place["run"], place["comparator"]

    drift = np.repeat(A[None], 30, axis=0)
    late = drift + 1e-9 * (np.arange(30) == 29)[:, None, None]
    changes = {
        "initial_state": ([1, 0], [0, 1], np.eye(4, 2)),
        "action_limits": ((0, 10), (-10, 0)),
        "plant": (LinearSystem(0.9 * A, B), (drift, B), (late, B)),
        "sensor_noise": (disturbances.Gaussian(0.1), disturbances.Gaussian(0.2)),
        "system": (LinearSystem(A, B, [[1, 0]]), LinearSystem(A, B, [[0, 1]])),
    }
    cases = [small(**{name: value}) for name, values in changes.items() for value in values]
    found = [keys(case) for case in (*cases, small(), small().replace(private=True))]
    assert len({key for pair in found for key in pair}) == 2 * len(found)
    assert keys(small(action_limits=(0, 10))) == found[3]
    runs, comparators = zip(*(keys(small(), track) for track in TRACKS), strict=True)
    assert (len(set(runs)), len(set(comparators))) == (4, 1)


def test_each_agent_is_held_against_its_own_comparators(tmp_path, no_figures):
    starts = np.outer([0, 1, 2, 30], [1.0, 0.0])
    results = dosc_env.compare(small(), Zero, 1, tmp_path, private=True, initial_state=starts)
    (run,), episode = results.runs, play(small(), Zero(), private=True, initial_state=starts)
    own = np.array([hindsight.best_linear(episode, agent=j).cost for j in range(4)])
    assert results.ok and episode.totals.min() < run.clairvoyant_cost
    assert_allclose(run.agent_ratios, episode.totals / own, rtol=1e-6)
    assert run.worst_agent_ratio == run.agent_ratios.max() >= run.cost_over_best_linear
    assert run.regret == pytest.approx((episode.totals - own).max())
    regrets = dosc_env.regret(episode).max(axis=1)[run.checkpoints - 1]
    assert_allclose(run.regret_curve, regrets, atol=1e-6 * run.cost)
    assert float(rows(tmp_path / "results.csv")[0]["worst_agent_ratio"]) == run.worst_agent_ratio
    assert "comparators of its own" in str(results)
    (stored,) = (json.loads(path.read_text()) for path in tmp_path.glob("comparators/*"))
    cheat = run.record | {"agent_costs": [0.0, *run.record["agent_costs"][1:]]}
    assert "Agent 0's total" in errors_of(cheat, stored)[0]


def test_regret_is_not_that_of_the_costliest_agent():
    (run,) = dosc_env.compare(small(), Zero, 1).runs
    parts = {"agent_costs": np.array([10.0, 6.0]), "own_best_linear_costs": np.array([9.0, 2.0])}
    run = dataclasses.replace(run, cost=10.0, best_linear_cost=9.0, **parts)
    assert (run.regret, run.worst_agent_ratio, run.cost_over_best_linear) == (4, 3, 10 / 9)


def test_study_files_and_their_overrides(tmp_path):
    (path := tmp_path / "study.toml").write_text(
        'information = ["Bandit", "unknown_dynamics"]\nprivate = true\nmax_action = 3\n'
        'scenarios = ["slow", {scenario = "hvac", action_limits = [0, inf]}]\ncontrollers = "zero"'
    )
    study = Study.load(path)
    assert study.information == ("unknown-dynamics", "bandit") and study.scenarios["slow"].private
    assert [s.limits.low[0] for s in study.scenarios.values()] == [-3, 0]
    study = Study.load(path, "output", max_action=2)
    assert study.information == ("output",) and study.scenarios["hvac"].limits.low[0] == -2
    assert Study("slow", "zero", private=True).scenarios["slow"].private
    for bad in ('"bandits"', "[]", "3"):
        path.write_text(f'scenarios = "slow"\ninformation = {bad}\ncontrollers = "zero"')
        with pytest.raises(InputError, match=r"line 2: .*information"):
            Study.load(path)


def test_a_manifest_that_lost_a_declined_cell_is_damaged(tmp_path, no_figures):
    dosc_env.compare(small(), NeedsModel, 1, tmp_path, information=["full", "output"])
    manifest = json.loads((path := tmp_path / "study.json").read_text())
    assert manifest["format_version"] == 7
    path.write_text(json.dumps(manifest | {"declined": []}))
    with pytest.raises(InputError, match="not complete"):
        dosc_env.load_results(tmp_path)


def test_the_command_line(dosc, no_figures):
    where = "synthetic", "--horizon", 10, "--agents", 2, "--seeds", 1, "--controllers", "zero"
    wider = "--action-limits", "[0.5, -1]", "inf", "--initial-state", "[1, 0, 0, 0]"
    status, out, _ = dosc("compare", *where, *wider, "--private", "--information", "bandit")
    limits = {"action_limits": ([0.5, -1], np.inf), "initial_state": [1, 0, 0, 0]}
    episode = play("synthetic", Zero(), horizon=10, n_agents=2, private=True, **limits)
    assert status == 0 and "bandit track" in out and "RL trains" in out
    assert dosc_env.load_results("results/synthetic").runs[0].cost == episode.cost
    for bad in (("--information", "all"), ("--initial-state", "[1,"), ("--action-limits", 2, 1)):
        assert dosc("compare", *where, *bad)[0] == 2


def test_a_slope_is_given_only_where_it_means_something():
    xs, seeds = np.array([10, 100, 1000]), np.linspace(0.99, 1.01, 4)
    series = {
        "root": np.outer(np.sqrt(xs), seeds),
        "late": np.outer(1000 + xs, seeds),
        "negative": np.outer([1, 1, -1], seeds),
        "noise": np.tile([-1.0, -1, 1, 1.1], (3, 1)),
        "diverged": np.outer([1, 1, np.inf], seeds),
    }
    cells = [line.split(" | ")[-2:] for line in Panel("", "T", xs, series, strict=True).summary()]
    assert [[cell[:4] for cell in pair] for pair in cells[2:4]] == [["0.50"] * 2, ["0.15", "0.26"]]
    reasons = "a mean is not positive", "too near 0", "a run diverged"
    assert [pair[0] for pair in cells[4:]] == [f"none ({reason})" for reason in reasons]
