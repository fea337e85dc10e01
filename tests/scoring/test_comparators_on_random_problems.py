"""The comparators on problems that they were not tuned on. `benchmarks/comparators.py` has more."""

from dataclasses import replace

import pytest
from helpers import play
from random_problems import draw, judges, verdicts

from agents import Zero
from dosc_env import hindsight


@pytest.mark.parametrize("seed", range(10))
def test_random_problems(seed):
    found = verdicts.verdicts(draw(seed, horizon=30))
    assert len(found) == 4
    assert [verdict for verdict in found if verdict.outcome not in ("right", "unsettled")] == []


@pytest.mark.parametrize("seed", [74, 89], ids=["a basin at the edge", "a gain tuned to rounding"])
def test_rough_landscapes(seed):
    case = draw(seed)
    best = hindsight.best_linear(play(case.scenario(), Zero()))
    replayed = judges.cost_of_gain(case, best.gain * case.states / case.inputs[:, None])
    assert best.cost / case.money == pytest.approx(replayed, rel=1e-6)
    assert replayed <= judges.best_on_a_grid(case) * (1 + 1e-6)


def test_the_judges_notice_a_floor_that_is_not_the_optimum(monkeypatch):
    monkeypatch.setattr(hindsight, "clairvoyant", lambda e: _passed_off(hindsight.best_linear(e)))
    assert verdicts.verdicts(draw(0, horizon=30))[0].outcome == "wrong"


def _passed_off(found):
    return replace(found, lower_bound=found.cost)
