"""A study plays a Python object as the caller has it, and not as its file would give it."""

import importlib
import sys

import pytest
from helpers import play, small

import dosc_env

MODULE = """
import dosc_env
GAIN, PRICE = 0.1, 1.0

class Feedback(dosc_env.Controller):
    def act(self, observations):
        return -GAIN * observations[:, :1]

def value(t, agent, x, u):
    return PRICE * (x**2).sum() + (u**2).sum()

def gradient(t, agent, x, u):
    return 2 * PRICE * x, 2 * u
"""


def test_a_global_that_was_set_after_the_import_counts(tmp_path, monkeypatch):
    (tmp_path / "live.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    live = importlib.import_module("live")
    monkeypatch.setitem(sys.modules, "live", live)
    live.GAIN, live.PRICE = 0.4, 3.0
    scenario = small(cost=dosc_env.costs.Custom(live.value, live.gradient), horizon=6)
    (run,) = dosc_env.compare(scenario, [live.Feedback()], seeds=1, jobs=1).runs
    assert run.cost == pytest.approx(play(scenario, live.Feedback()).cost)
