"""A stored run is reused if, and only if, all that it depends on is as it was."""

import dataclasses
import os
import sys
from pathlib import Path

import misbehaving
import pytest
from helpers import ROOT, play, python, small

import dosc_env
from dosc_env import our_code
from dosc_env.errors import InputWarning
from dosc_env.study import jobs
from dosc_env.study.plan import Plan
from dosc_env.study.provenance import fingerprint

pytest_plugins = ["study_shortcuts"]

COMPILED = """
import numpy as np, dosc_env
LEVEL = np.loadtxt("level.txt", ndmin=1)
@dosc_env.toolkit.compiled
def level():
    return LEVEL[0]
class C(dosc_env.Controller):
    def act(self, observations):
        return np.full(self.facts.action_shape, level())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("level.txt").write_text("0.1")


@pytest.fixture
def performed(quick, monkeypatch):
    """The kinds of the jobs that have been done."""
    kinds, perform = [], jobs.perform
    monkeypatch.setattr(jobs, "perform", lambda job: kinds.append(job.kind) or perform(job))
    return kinds


def cost_of_level(level, seed=0):
    return play(small(), misbehaving.Constant(level), seed).cost


def test_a_compiled_controller_resumes_and_follows_its_data(performed):
    Path("jit.py").write_text(COMPILED)
    for level, runs in ((0.1, 1), (0.1, 1), (0.5, 2)):
        Path("level.txt").write_text(str(level))
        assert dosc_env.compare(small(), ["jit.py:C"], 1, "out").runs[0].cost == cost_of_level(
            level
        )
        assert performed.count("run") == runs


def test_a_key_is_the_same_in_every_process():
    code = """
import dataclasses, dosc_env
from dosc_env.study.plan import Plan
@dosc_env.toolkit.compiled
def twice(x):
    return 2 * x
class C(dosc_env.Controller):
    def act(self, observations):
        self.a = self.b = self.c = self.d = self.e = twice(1)
@dataclasses.dataclass
class D(C):
    level: float = 0.1
for _ in range(2):
    print(*Plan(dosc_env.Study("slow", [C, D()], 1), False).jobs)
    twice(1)
"""
    variables = [os.environ | {"PYTHONHASHSEED": seed} for seed in "12"]
    lines = "".join(python("-c", code, cwd=ROOT, env=env) for env in variables).splitlines()
    assert lines == lines[:1] * 4


def test_a_second_study_in_one_process_runs_nothing(performed):
    class Local(misbehaving.Constant):
        def start(self):
            self.level = 0.1 + 1e-3 * len({"a", "b"})

    @dataclasses.dataclass
    class Fields(misbehaving.Constant):
        level: float = 0.2

    entrants = ["lqr", Local, Fields(), misbehaving.Reads]
    entrants.append(dosc_env.FunctionController(lambda observations: 0 * observations[:1]))
    assert dosc_env.compare(small(), entrants, 1, "out").ok
    performed.clear()
    dosc_env.compare(small(), entrants, 1, "out")
    assert not performed


class ReadsLate(misbehaving.Constant):
    def __init__(self, name):
        self.name = name

    def start(self):
        self.level = float(sorted(Path().glob("lev*.txt"))[-1].read_text())


@pytest.mark.parametrize("undone", ["after the study", "before the run ends"])
@pytest.mark.parametrize(
    ("name", "file"), [("level.txt", "level.txt"), ("lev*.txt", "level2.txt"), (".", "level.txt")]
)
def test_an_edit_in_mid_study_is_told_and_never_reused(quick, monkeypatch, name, file, undone):
    perform, entrant = jobs.perform, dosc_env.Entrant(ReadsLate, {"name": name})

    def undo():
        Path(file).write_text("0.1")
        if undone == "after the study":
            Path("level2.txt").unlink(missing_ok=True)

    def edited(job):
        if (job.kind, job.seed) != ("run", 1):
            return perform(job)
        Path(file).write_text("0.9")
        record = perform(job)
        if undone == "before the run ends":
            undo()
        return record

    with monkeypatch.context() as patch, pytest.warns(InputWarning, match="changed while"):
        patch.setattr(jobs, "perform", edited)
        results = dosc_env.compare(small(), [entrant], 2, "out")
    assert [bool(run.caveat) for run in results.runs] == [False, True]
    assert "changed while" in " ".join(str(dosc_env.load_results("out")).split())
    undo()
    runs = dosc_env.compare(small(), [entrant], 2, "out").runs
    assert [(run.cost, run.caveat) for run in runs] == [(cost_of_level(0.1, s), "") for s in (0, 1)]


def test_a_module_that_workers_import_is_watched_too(monkeypatch):
    Path("watched.py").write_text("import agents\nclass C(agents.LQR): pass")
    monkeypatch.syspath_prepend(Path.cwd())
    plan = Plan(dosc_env.Study(small(), [__import__("watched").C], 1), False)
    del sys.modules["watched"]
    place = plan.manifest["runs"][0]
    assert not plan.changed_paths(place["run"])
    Path("watched.py").write_text("edited")
    assert plan.changed_paths(place["run"]) == [str(Path("watched.py").absolute())]
    assert not plan.changed_paths(place["comparator"])


@pytest.mark.parametrize(
    ("file", "counts"),
    [
        ("dosc_env/study/references.py", True),
        ("dosc_env/compiling.py", True),
        ("dosc_env/new/table.json", True),
        ("dosc_env/envs/report/x.py", True),
        ("agents/report/x.py", True),
        ("dosc_env/report/html.py", False),
        ("dosc_env/cli.py", False),
        ("agents/__pycache__/x.nbc", False),
        ("agents/.x.py.swp", False),
    ],
)
def test_all_our_files_count_but_those_that_show_results(file, counts, tmp_path, monkeypatch):
    digests = []
    for text in "ab":
        (path := tmp_path / text / file).parent.mkdir(parents=True)
        path.write_text(text)
        monkeypatch.setattr(our_code, "HOME", tmp_path / text)
        digests.append(fingerprint.code_digest())
    assert (digests[0] != digests[1]) == counts


def test_what_the_hash_leaves_out_exists():
    assert all((ROOT / "dosc_env" / name).exists() for name in fingerprint._ONLY_SHOWS_RESULTS)


@pytest.mark.parametrize("how", ["installed", "first on the path"])
def test_a_worker_with_another_agents_refuses(how, tmp_path, monkeypatch):
    plan = Plan(dosc_env.Study(small(), ["lqr"], 1), True)
    job = plan.jobs[plan.manifest["runs"][0]["run"]]
    assert jobs.perform(job)["status"] == "ok"
    (tmp_path / "agents").mkdir()
    (tmp_path / "agents/__init__.py").write_text("")
    if how == "installed":
        (tmp_path / "dosc_env").symlink_to(ROOT / "dosc_env")
        monkeypatch.setattr(our_code, "HOME", tmp_path)
    else:
        monkeypatch.setattr(sys.modules["agents"], "__path__", [str(tmp_path / "agents")])
    assert "another version" in jobs.perform(job)["note"]
