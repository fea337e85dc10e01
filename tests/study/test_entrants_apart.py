"""What one entrant does to its process reaches neither another entrant nor the caller."""

import os
import sys
from pathlib import Path

import misbehaving
import numpy as np
import pytest
from helpers import play, small

import dosc_env
from agents import LQR
from dosc_env.study.plan import Plan

pytest_plugins = ["study_shortcuts"]

AT_IMPORT = """
import os, random, sys, numpy as np, dosc_env
os.chdir(os.path.dirname(os.path.abspath(__file__)))
os.environ["LEVEL"] = "0.3"
sys.path.append("/nowhere")
np.seterr(all="raise")
np.random.seed(1)
class C(dosc_env.Controller):
    def check(self, facts):
        open("only_here.txt").close()
    def act(self, observations):
        return np.full(self.facts.action_shape, float(open("level.txt").read()))
"""


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("elsewhere").mkdir()
    Path("level.txt").write_text("0.1")
    Path("elsewhere/level.txt").write_text("0.9")


def alone(controller, seed):
    np.random.seed(seed)
    return play(small(), controller, seed).cost


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_meddler_moves_no_other_score(jobs):
    entrants = [misbehaving.Meddles, misbehaving.Reads, "lqr"]
    results = dosc_env.compare(small(), entrants, 2, jobs=jobs)
    assert results.ok
    for name, controller in (("Reads", misbehaving.Reads()), ("lqr", LQR())):
        found = [run.cost for run in results.select(controller=name)]
        assert found == [alone(controller, seed) for seed in (0, 1)]
    assert [run.lqr_cost for run in results.runs[:2]] == pytest.approx(found)
    # Nor does its second run start where its first left off.
    assert results.runs[1].cost == alone(misbehaving.Constant(0.1), 1)


def test_what_an_import_changes_holds_for_that_entrant_alone(no_figures):
    Path("elsewhere/theirs.py").write_text(AT_IMPORT)
    Path("elsewhere/only_here.txt").touch()
    Path("s.toml").write_text('scenarios = ["slow"]\ncontrollers = ["elsewhere/theirs.py:C"]')

    def state():
        drawn = np.random.get_state()[1].tolist()
        return os.getcwd(), dict(os.environ), list(sys.path), np.geterr(), drawn

    before = state()
    dosc_env.Study.load("s.toml")
    theirs, mine = dosc_env.compare(
        small(), ["elsewhere/theirs.py:C", misbehaving.Reads], 1, "out"
    ).runs
    assert state() == before and Path("out/results.csv").is_file()
    assert theirs.cost == alone(misbehaving.Constant(0.9), 0)
    assert mine.cost == alone(misbehaving.Reads(), 0)


def test_shipped_controllers_share_their_workers_and_no_others_do():
    entrants = ["dosc", LQR(), misbehaving.Reads, misbehaving.Constant()]
    plan = Plan(dosc_env.Study(small(), entrants, 1), False)
    owners = [plan.jobs[place["run"]].owner for place in plan.manifest["runs"]]
    assert owners[:2] == [None, None] and len(set(owners)) == 3
