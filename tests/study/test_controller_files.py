"""Each controller file is loaded as itself."""

import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import GAIN_FILES, cost_of_share, gain_folder, python, small

import dosc_env
from dosc_env import Entrant, Study
from dosc_env.study.plan import Plan

pytest_plugins = ["study_shortcuts"]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def costs(controllers, out=None):
    return [run.cost for run in dosc_env.compare(small(), controllers, 1, out, jobs=1).runs]


def test_every_layout_in_one_process(no_workers):
    shares, names, path = [], [], list(sys.path)
    for layout in GAIN_FILES:
        for version in ("v1", "v2"):
            shares.append(0.05 * (len(shares) + 1))
            names.append(gain_folder(Path(layout, version), layout, shares[-1]))
    assert costs(names) == [cost_of_share(share) for share in shares]
    assert sys.path == path and not {"mine", "gains", "kit"} & set(sys.modules)


@pytest.mark.parametrize("layout", ["sibling", "lazy", "package", "own path"])
def test_a_source_keeps_its_siblings_outside_a_study(layout):
    names = [gain_folder(Path(f"v{share}"), layout, share) for share in (1, 0.2)]
    sources = [Entrant(name).source() for name in names]
    found = [dosc_env.rollout(dosc_env.parallel_env(small()), make(), 0).cost for make in sources]
    assert found == [cost_of_share(1), cost_of_share(0.2)]


def test_files_named_like_standard_modules_in_the_working_folder():
    gain_folder(Path(), "plain", 0.5)
    text = "import json, random\nfrom agents import LQR\nrandom.random, json.dumps\n"
    names = ["random", "json", "agents", "numpy", "my.new-one"]
    for name in names:
        Path(f"{name}.py").write_text(text + Path("mine.py").read_text())
    given = [f"{name}.py:Mine" for name in names]
    code = "import sys, dosc_env.cli; sys.exit(dosc_env.cli.main())"
    options = ["--horizon", 20, "--seeds", 1, "--jobs", 1, "--out", "o"]
    python("-P", "-c", code, "compare", "slow", *options, "--controllers", *given, "lqr")
    assert len({run.cost for run in dosc_env.load_results("o").runs}) == 2


def test_a_missing_file_is_bad_input(dosc):
    found = gain_folder(Path("v1"), "plain", 1)
    status, _, error = dosc("compare", "slow", "--controllers", found, "v3/mine.py:Mine")
    assert status == 2 and "v3" in error and not Path("results").exists()


def test_an_edit_between_two_studies_counts_and_nothing_else_does(no_figures):
    first, second = (gain_folder(Path(v), "lazy", 0.1) for v in ("v1", "v2"))
    costs([first, second], "o")
    stamp = os.stat("v2/gains.py")
    gain_folder(Path("v2"), "lazy", 0.2)
    os.utime("v2/gains.py", ns=(stamp.st_atime_ns, stamp.st_mtime_ns))  # bytecode would pass
    assert costs([second, first], "o") == [cost_of_share(0.2), cost_of_share(0.1)]
    assert len(os.listdir("o/runs")) == 3


@pytest.mark.parametrize("layout", [name for name in GAIN_FILES if name != "computed name"])
def test_a_key_follows_every_file_behind_the_controller(layout):
    def key(share):
        name = gain_folder(Path("v"), layout, share)
        return Plan(Study(small(), name, 1), False).manifest["runs"][0]["run"]

    assert key(0.1) == key(0.1) != key(0.25)


def test_study_files_that_name_the_same_module(no_workers):
    gain_folder(Path(), "sibling", 0.9)
    for folder, share in (("a", 1), ("b", 0.2)):
        gain_folder(Path(folder), "sibling", share)
        Path(folder, "s.toml").write_text('scenarios = ["slow"]\ncontrollers = ["mine:Mine"]')
    entrants = [Study.load(f"{folder}/s.toml").controllers[0] for folder in "ab"]
    named = [Entrant(e.controller, name=str(e.folder), folder=e.folder) for e in entrants]
    assert costs(named) == [cost_of_share(1), cost_of_share(0.2)]


def test_a_job_runs_the_text_that_its_key_stands_for():
    from dosc_env.study.jobs import perform

    plan = Plan(Study(small(), gain_folder(Path("v"), "package", 0.3), 1), False)
    shutil.rmtree("v")
    assert perform(plan.jobs[plan.manifest["runs"][0]["run"]])["cost"] == cost_of_share(0.3)
