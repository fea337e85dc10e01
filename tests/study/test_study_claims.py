"""A study tests what its controllers declare, and marks only what it saw fail."""

import csv
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import small
from misbehaving import Careless, Eavesdrops, Memoriser, Raises, Talks

import dosc_env
from dosc_env import Network

pytest_plugins = ["study_shortcuts"]
PATH = small(network=Network.path(4), horizon=10)


def study(controllers, out=None, scenarios=PATH, **how):
    return dosc_env.benchmark(dosc_env.Study(scenarios, controllers, 1), out, jobs=1, **how)


class LearnsToEavesdrop(Eavesdrops, Memoriser):
    def learn(self, feedback):
        if hasattr(self, "training_steps"):
            super().learn(feedback)


class Unsteady(Eavesdrops):
    def act(self, observations):
        return super().act(observations) + np.random.default_rng().random()


class DislikesChecks(Eavesdrops):
    """A check adds a term to the costs."""

    def __init__(self, hangs):
        super().__init__()
        self.hangs = hangs

    def learn(self, feedback):
        if len(feedback.costs.terms) > 1:
            time.sleep(1000 * self.hangs)
            raise RuntimeError("an extra term")


def test_failed_claims_and_counted_numbers(quick):
    careless = Careless()
    careless.knows = ("nothing",)
    expected = {
        "dosc": ("dosc", set()),
        "careless": (careless, set()),
        "honest": (Eavesdrops("all costs"), set()),
        "own words": (Eavesdrops("a lot"), set()),
        "too fast": (Eavesdrops(), {"knows"}),
        "trained": (LearnsToEavesdrop, {"knows"}),
        "not silent": (Eavesdrops("all costs", sent=0), {"numbers_sent"}),
        "understates": (Talks(2), {"numbers_sent"}),
        "exact": (Talks(3), set()),
        "overstates": (Talks(7), set()),
        "undeclared": (Talks(None), set()),
    }
    results = study({name: controller for name, (controller, _) in expected.items()})
    assert {run.controller: set(run.failed_claims) for run in results.runs} == {
        name: claims for name, (_, claims) in expected.items()
    }
    assert [run.numbers_sent for run in results.runs[-6:]] == [None, 0, 3, 3, 7, 3]
    assert results.ok and [run.controller for run in results.runs if run.untested] == ["own words"]
    assert results.runs[4].knows == "own cost, neighbours"


@pytest.mark.parametrize("scenarios", [PATH, {"a": PATH, "b": PATH}], ids=["one", "two"])
def test_every_form_marks_them(quick, tmp_path, scenarios):
    results = study({"spy": Eavesdrops(), "loud": Talks(1), "lqr": "lqr"}, tmp_path, scenarios)
    pages = [(tmp_path / name).read_text("utf-8") for name in ("report.html", "table.tex")]
    for text in (str(results), *pages):
        assert "own cost, neighbours (claim failed)" in text and "model (claim" not in text
        assert "3 (claim failed)" in text or "(claim of numbers sent failed)" in text
        assert "acted differently in round" in text and "declares 1, but sends 3" in text
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        last = [row["failed_claims"].partition(":")[0] for row in csv.DictReader(file)]
    assert list(dict.fromkeys(last)) == ["knows", "numbers_sent", ""]


def test_a_check_without_a_verdict_accuses_nobody():
    raises = Raises()
    raises.knows = ("nothing",)
    controllers = {"a": Unsteady(), "b": DislikesChecks(0), "c": DislikesChecks(1), "d": raises}
    results = study(controllers, scenarios=PATH.replace(horizon=50), timeout=2)
    assert [run.status for run in results.runs] == ["ok", "ok", "ok", "failed"]
    for run, why in zip(results.runs, ("each time", "an extra term", "Timed out"), strict=False):
        assert why in run.untested and run.untested in run.note and run.untested in str(results)
    assert "claim failed" not in str(results) and not results.runs[3].untested


def test_a_claim_that_cannot_fail_gets_a_note(quick):
    scenarios = {"all": small(network=Network.complete(4)), "wild": small(max_state=1e-9)}
    misspelt = dosc_env.Entrant(Eavesdrops, {"knows": ("Model", "own costs")}, "overruled")
    results = study({"spy": Eavesdrops(), "misspelt": misspelt}, scenarios=scenarios)
    notes = {(run.controller, run.scenario): run.untested for run in results.runs}
    assert "every other's neighbour" in notes["spy", "all"]
    assert "diverged in round 0" in notes["spy", "wild"]
    assert "'own costs', so it is not tested" in notes["misspelt", "all"]
    assert "'own costs'" in str(results) and "claim failed" not in str(results)


def test_checks_are_stored_and_resumed(dosc, quick):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in Path("o").glob("*s/*.json")}

    command = ["compare", "synthetic", "--horizon", 10, "--seeds", 2, "--out", "o"]
    command += ["--controllers", "misbehaving:Eavesdrops", "misbehaving:Constant"]
    assert dosc(*command)[0] == 0
    before, (check,) = stamps(), Path("o/checks").iterdir()
    assert "claim failed" in dosc(*command)[1] and stamps() == before
    check.unlink()
    assert check.name in dosc("report", "o")[2]
    assert "claim failed" in dosc(*command)[1]
    assert [path for path, stamp in stamps().items() if stamp != before[path]] == [check]
