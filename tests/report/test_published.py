"""The published rows: the manual agrees with them, the code gives them, and users can add them."""

import csv
import dataclasses
from pathlib import Path

import publish
import pytest
from helpers import UNCOUPLED, small

import dosc_env
from agents import Zero
from dosc_env.errors import InputError
from dosc_env.report import published
from dosc_env.report.ranking import standings

pytest_plugins = ["study_shortcuts"]


def test_every_table_in_the_manual_is_what_the_results_give():
    texts = [page.read_text("utf-8") for page in publish.pages()]
    assert {found[1] for text in texts for found in publish.BLOCK.findall(text)} == set(
        publish.TABLES
    )
    assert [publish.rewritten(text) for text in texts] == texts, "run `make tables`"
    edited = texts[0].replace("| 1.0", "| 1.9")
    assert publish.rewritten(edited) != edited


@pytest.mark.parametrize("suite", published.SUITES)
def test_each_file_has_the_whole_of_its_suite(suite):
    study, runs = dosc_env.Study.load(suite), published.runs_of(suite)
    expected = {
        (scenario, entrant.name, seed)
        for scenario in study.scenarios
        for entrant in study.controllers
        for seed in study.seeds
        if scenario in ("district", "feeder") or entrant.name != "self-consumption"
    }
    found = {(run.scenario, run.controller, run.seed) for run in runs}
    assert found == expected
    assert "failed" not in {run.status for run in runs}
    assert (
        suite in ("networks", "transfer", "teams", "teams-no-links")
        or list(study.scenarios) == UNCOUPLED
    )


def test_a_run_stands_beside_them_and_plays_what_they_say(dosc, quick):
    names = "dosc-plain", "dosc"
    status, out, _ = dosc(
        "compare", "sensors", "--controllers", *names, "--seeds", 1, "--published"
    )
    with Path("results/sensors/results.csv").open() as file:
        rows = {row["controller"]: row for row in csv.DictReader(file)}
    assert status == 0 and len(list(Path("results/sensors/runs").iterdir())) == 2
    assert "newton-dosc (guarded, published)" in out and len(rows) == 26
    for run in published.runs_of("all"):
        if (run.scenario, run.seed, run.training_seed) == ("sensors", 0, None):
            assert float(rows[run.controller]["score"]) == pytest.approx(run.score, rel=1e-4)
            assert rows[run.controller]["published"] == str(run.controller not in names)


def own_zero(scenario, **changes):
    """A study's own run, made of a published one."""
    runs = [r for r in published.runs_of("all") if (r.scenario, r.controller) == (scenario, "zero")]
    mine = {"scenario": "mine", "controller": "idle", "published": False} | changes
    outline = {"built_in": scenario, "horizon": 5000}
    return dosc_env.Results(
        "s", tuple(dataclasses.replace(r, **mine) for r in runs), {"mine": outline}
    )


@pytest.mark.parametrize("scenario", ["adversary", "district"])
def test_a_published_row_keeps_every_figure(scenario):
    together = own_zero(scenario).beside_published(["mappo", "dosc"])
    ours = {row.controller: row for row in standings(publish.board("all"), scenario)}
    for row in standings(together)[:2]:
        for name in ("score", "gap_closed", "worst_agent", "over_best_linear"):
            assert getattr(row, name) == getattr(ours[row.controller], name)


def test_another_controller_under_a_published_name_hides_no_row():
    names = {run.controller for run in own_zero("slow", controller="dosc").beside_published().runs}
    assert {"dosc", "our dosc", "zero"} <= names and len(names) == 27
    same = own_zero("slow", controller="zero").beside_published(["zero"])
    assert [run.controller for run in same.runs] == ["zero"] * 5


def test_other_episodes_are_refused(dosc, quick):
    with pytest.raises(InputError, match="not the episode that was published"):
        own_zero("hvac", lqr_cost=1.0).beside_published()
    with pytest.raises(InputError, match="Did you mean 'mappo'"):
        own_zero("hvac").beside_published("mapo")
    with pytest.raises(InputError, match="is another problem"):
        dosc_env.compare(small(name="hvac", horizon=3), Zero, 1).beside_published()
    for change in (("--horizon", 100), ("--seeds", 6), ("--topology", "star"), ("nosuch",)):
        status, _, error = dosc("compare", "hvac", "--published", *change)
        assert status == 2 and "published" in error and not Path("results").exists()
