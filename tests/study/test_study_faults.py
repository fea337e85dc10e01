"""Hangs, damage, a folder in use, and the study's check of its own numbers."""

import csv
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import misbehaving
import numpy as np
import pytest
from helpers import DATA, ROOT, play, small
from study_shortcuts import InProcess

import dosc_env
from agents import LQR
from dosc_env import Entrant, costs, disturbances, hindsight
from dosc_env.errors import InputError, NoAnswerError
from dosc_env.study import references
from dosc_env.study.self_check import errors_of

pytest_plugins = ["study_shortcuts"]
COMMAND = ["compare", "synthetic", "--horizon", "20", "--seeds", "1", "--jobs", "1", "--out", "o"]


def edit(pattern, **changes):
    (path,) = Path().glob(pattern)
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("*s/*.json")}


def test_a_hang_anywhere_fails_its_own_runs():
    places = ["constructor", "check", "act", "C", "train"]
    hanging = [Entrant(misbehaving.Hangs, {"where": where}, where) for where in places]
    *stopped, last = dosc_env.compare(small(), [*hanging, "lqr"], 1, jobs=1, timeout=1).runs
    assert all(run.status == "failed" and "Timed out" in run.note for run in stopped)
    assert all("misbehaving.py" in run.record["traceback"] for run in stopped)
    assert last.cost == play(small(), LQR()).cost


def test_a_timeout_says_whether_it_fell_while_compiling():
    entrants = [misbehaving.CompilesForEver, Entrant(misbehaving.Hangs, {"where": "act"})]
    runs = dosc_env.compare(small(), entrants, 1, timeout=1, jobs=2).runs
    assert all("Timed out" in run.note for run in runs)
    assert ["compiling" in run.note for run in runs] == [True, False]


def test_a_timeout_changes_no_key(tmp_path, no_figures):
    class Local(misbehaving.Constant):
        pass

    controllers = ["dosc", Local, misbehaving.Memoriser, misbehaving.Constant(0.1)]
    dosc_env.compare(small(), controllers, 1, tmp_path, jobs=1)
    before = stamps(tmp_path)
    assert dosc_env.compare(small(), controllers, 1, tmp_path, jobs=1, timeout=60).ok
    assert stamps(tmp_path) == before


@pytest.mark.parametrize(
    "arguments", ["--timeout 0", "--timeout nan", "--timeout 60 --controllers pathlib:Path"]
)
def test_bad_input_with_a_timeout_is_still_status_2(dosc, arguments):
    assert dosc(*COMMAND, *arguments.split())[0] == 2


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    scenarios = {"fixed": small(), "adaptive": small(disturbance=disturbances.Adversary(0.5))}
    study = dosc_env.Study(scenarios, [misbehaving.Memoriser], 1)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("dosc_env.study.backends.local.LocalBackend", InProcess)
        patch.setattr(dosc_env.Results, "write_report", lambda *_: None)
        return study, folder, dosc_env.benchmark(study, folder)


def damaged(value):
    """`value` with one thing wrong in it, in every way."""
    yield from (None, "text", [], {}, [[1]], float("nan"))
    if isinstance(value, dict):
        for key in value:
            yield {name: item for name, item in value.items() if name != key}
            if key not in ("settings", "versions", "metrics"):
                yield from (value | {key: wrong} for wrong in damaged(value[key]))
    elif isinstance(value, list) and value:
        yield value[:-1]
        yield from ([wrong, *value[1:]] for wrong in damaged(value[0]))


def numbers(results):
    names = ("cost", "best_linear_cost", "best_affine_cost", "clairvoyant_cost", "regret_curve")
    return [np.hstack([getattr(run, name) for name in names]).tolist() for run in results.runs]


def test_any_damage_is_named_or_harmless(finished, tmp_path):
    _, folder, whole = finished
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    named = 0
    for path in [tmp_path / "study.json", *tmp_path.glob("[rc]*s/*.json")]:
        text = path.read_text()
        for wrong in damaged(json.loads(text)):
            path.write_text(json.dumps(wrong))
            try:
                results = dosc_env.load_results(tmp_path)
            except InputError as error:
                named += 1
                assert path.name in str(error) or path.name == "study.json"
            else:
                assert numbers(results) == numbers(whole) and "Memoriser" in str(results)
        path.write_text(text)
    assert named > 300


@pytest.mark.parametrize("factor", [0.0, 1.00001])
@pytest.mark.parametrize(("kind", "total"), [("runs", "cost"), ("comparators", "best_linear_cost")])
def test_a_total_that_is_not_the_end_of_its_curve_is_damage(
    finished, tmp_path, quick, kind, total, factor
):
    study, folder, whole = finished
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    path = next(tmp_path.glob(f"{kind}/*"))
    record = json.loads(path.read_text())
    path.write_text(json.dumps(record | {total: factor * record[total]}))
    with pytest.raises(InputError, match=f"{path.name}.*'{total}' is not the end"):
        dosc_env.load_results(tmp_path)
    assert numbers(dosc_env.benchmark(study, tmp_path)) == numbers(whole)


@pytest.mark.parametrize("damage", [lambda record: [1], lambda record: dict([*record.items()][:3])])
def test_damaged_records_are_computed_again(finished, tmp_path, damage, quick):
    study, folder, whole = finished
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*s/*.json"):
        path.write_text(json.dumps(damage(json.loads(path.read_text()))))
    (tmp_path / "study.json").write_text('{"format": "dosc-env study", "format_version": 1}')
    assert numbers(dosc_env.benchmark(study, tmp_path, jobs=1)) == numbers(whole)


@pytest.mark.parametrize("text", ["[]", '{"format": "dosc-env study", "format_version": 99}'])
def test_a_strangers_or_a_later_study_file_is_kept(dosc, text):
    Path("o").mkdir()
    Path("o/study.json").write_text(text)
    status, _, error = dosc(*COMMAND)
    assert status == 2 and "study.json" in error and Path("o/study.json").read_text() == text


def test_a_folder_in_use_is_refused_until_its_study_is_killed(dosc, quick):
    os.mkdir("hold")
    first = subprocess.Popen(
        [sys.executable, "-m", "dosc_env", *COMMAND, "--controllers", "misbehaving:Waits"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))},
    )
    try:
        while not os.listdir("hold") and first.poll() is None:
            time.sleep(0.05)
        status, _, error = dosc(*COMMAND, "--controllers", "lqr")
        assert status == 2 and "in use" in error
    finally:
        first.kill()
        first.wait()
    assert dosc(*COMMAND, "--controllers", "lqr")[0] == 0


def test_a_script_can_tell_divergence_from_failure(dosc, quick):
    Path("s.toml").write_text(
        'seeds = 1\nhorizon = 20\nmax_state = 4\nscenarios = ["synthetic"]\n'
        'controllers = [{controller = "misbehaving:Constant", options = {level = 1}}]'
    )
    command = ["benchmark", "s.toml", "--out", "o"]
    assert dosc(*command)[0] == 1 and dosc("report", "o", "--allow-divergence")[0] == 0
    results = dosc_env.load_results("o")
    assert not results.ok and not results.failed
    assert dosc(*command, "--allow-divergence", "--controllers", "misbehaving:Raises")[0] == 1


def test_best_affine_stands_beside_best_linear(tmp_path, quick):
    scenario = small(cost=costs.Quadratic(np.eye(2), [[0.1]], target=[3.0, 3.0]))
    results = dosc_env.compare(scenario, ["lqr"], 1, tmp_path, jobs=1)
    run, expected = results.runs[0], hindsight.best_affine(play(scenario, LQR())).cost
    assert run.best_affine_cost == pytest.approx(expected) and expected < run.best_linear_cost
    with (tmp_path / "results.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert float(row["best_affine_cost"]) == run.best_affine_cost and list(row)[15] == "note"
    ratio = f"{run.cost / run.best_affine_cost:.3f}"
    pages = [(tmp_path / name).read_text("utf-8") for name in ("report.html", "table.tex")]
    assert all(ratio in text and "best affine" in text for text in (str(results), *pages))


def test_older_results_have_no_best_affine_and_no_errors():
    results = dosc_env.load_results(DATA / "v1/results")
    assert np.isnan(results.runs[0].cost_over_best_affine) and results.ok


def test_a_run_under_its_floor_is_an_error_everywhere(dosc, quick):
    command = [*COMMAND, "--controllers", "lqr", "--allow-divergence"]
    assert dosc(*command)[0] == 0
    edit("o/runs/*", best_agent_cost=0.999 * dosc_env.load_results("o").runs[0].clairvoyant_cost)
    for again in (command, ["report", "o"]):
        status, out, error = dosc(*again)
        assert status == 1 and "under the clairvoyant floor" in out and "errors" in error
    assert not dosc_env.load_results("o").ok
    for name in ("report.html", "table.tex", "results.csv"):
        assert "under the clairvoyant floor" in Path("o", name).read_text("utf-8")


def test_a_failed_comparator_is_an_error_and_is_tried_again(dosc, no_workers):
    assert dosc(*COMMAND, "--controllers", "lqr")[0] == 0
    edit("o/comparators/*", clairvoyant_cost=None, notes=["No clairvoyant floor: refused"])
    status, out, _ = dosc("report", "o")
    assert status == 1 and "Error: lqr (seed 0): No clairvoyant floor" in out
    assert dosc(*COMMAND, "--controllers", "lqr")[0] == 0


@pytest.mark.parametrize("error", [NoAnswerError("refused"), ZeroDivisionError("refused")])
def test_one_failed_comparator_leaves_the_others(monkeypatch, error):
    def refuse(problem):
        raise error

    monkeypatch.setattr(hindsight, "clairvoyant", refuse)
    record = references.comparators(play(small(), LQR()).problem, np.inf)
    assert record["best_affine_cost"] > 0 and "refused" in errors_of({"cost": 1.0}, record)[0]


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_the_floor_is_held_to_in_any_units(unit):
    episode = play(small(cost=unit * costs.Quadratic(np.eye(2), [[0.5]])), LQR())
    record = references.comparators(episode.problem, np.inf)
    floor = record["clairvoyant_cost"]
    assert not errors_of({"cost": floor * (1 - 1e-9)}, record)
    assert errors_of({"cost": episode.cost, "best_agent_cost": 0.999 * floor}, record)
    for name in ("best_linear_cost", "best_affine_cost", "lqr_cost"):
        assert errors_of({}, record | {name: 0.999 * floor})


def test_floors_of_zero_and_an_adversarys_win_are_no_errors(quick):
    scenarios = {
        "at rest": small(disturbance=disturbances.Noise(0.0)),
        "in the band": small(cost=costs.ComfortBand(-50.0, 50.0) + costs.L1(on="action")),
        "adversary": small(disturbance=disturbances.Adversary(0.5), max_state=1.0),
    }
    results = dosc_env.benchmark(dosc_env.Study(scenarios, ["zero"], 1), jobs=1)
    assert [run.status for run in results.runs] == ["ok", "ok", "diverged"] and not results.failed
