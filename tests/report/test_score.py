"""The score, what is shown beside it, and the fit to a terminal, on made-up results."""

import csv
import dataclasses
import re

import numpy as np
import pytest
import scipy.stats
from helpers import DATA
from hypothesis import given
from hypothesis import strategies as st

import dosc_env
from dosc_env.report import figures, latex, spreadsheets
from dosc_env.report.ranking import score_ratio, standings
from dosc_env.report.statistics import probability_of_improvement
from dosc_env.report.text import as_text

STORED = dosc_env.load_results(DATA / "v1/results")


def board(scores, **changes):
    """From scores by controller, each with a row of seeds for each scenario."""
    runs = [
        dataclasses.replace(
            STORED.runs[0],
            scenario=f"scenario{i}",
            controller=name,
            seed=seed,
            cost=score * 10**i,
            best_linear_cost=10.0**i,
            status="ok" if np.isfinite(score) else "diverged",
            **{"guarded": name == "safe"} | changes,
        )
        for name, rows in scores.items()
        for i, row in enumerate(rows)
        for seed, score in enumerate(row)
    ]
    outlines = {run.scenario: STORED.scenarios["hvac"] for run in runs}
    return dosc_env.Results("s", tuple(runs), outlines)


def test_one_bad_scenario_is_not_trimmed_away():
    scores = {"brittle": [[0.9] * 4] * 7 + [[30_809] * 4], "safe": [[1.0, 1.1, 1.0, 1.2]] * 8}
    safe, brittle = standings(results := board(scores))
    assert brittle.over_best_linear.value == pytest.approx(0.9)
    for row in (safe, brittle):
        assert row.score.value == pytest.approx(scipy.stats.gmean(scores[row.controller], None))
    assert brittle.worst == ("scenario7", pytest.approx(30_809))
    for text in (str(results), latex.table(results)):
        assert "scenario7: 30,809" in text and "safe (guarded)" in text
        assert "brittle (g" not in text and "A guarded row is" in text


def test_a_scenario_with_no_score_is_left_out_and_said_to_be():
    results = board({"a": [[2.0], [-1.0]], "b": [[3.0], [-2.0]]})
    assert [row.score.value for row in standings(results)] == pytest.approx([2, 3])
    assert [row.controller for row in standings(results, "scenario1")] == ["b", "a"]
    assert "The overall score leaves this scenario out" in str(results)


def test_pairing_removes_what_the_seeds_share():
    first, second = standings(board({"a": [[1, 5, 9], [2, 3, 4]], "b": [[2, 10, 18], [4, 6, 8]]}))
    assert score_ratio(first, second) == (pytest.approx((0.5, 0.5, 0.5)), 6, 6)


@given(st.lists(st.sampled_from([1.0, 2.0, 3.0, np.inf]), min_size=16, max_size=16))
def test_the_probability_of_improvement_is_mann_and_whitneys(scores):
    first, second = np.reshape(scores[:4], (2, 2)), np.reshape(scores[4:], (2, 3, 2))
    pairs = zip(first, second, strict=True)
    each = [scipy.stats.mannwhitneyu(b.ravel(), a, method="exact").statistic / 12 for a, b in pairs]
    found = probability_of_improvement(first, second)
    assert found.value == pytest.approx(np.mean(each)) and found.low <= found.high


def test_the_profile_counts_every_run_that_is_at_most_tau():
    results = board({"a": [[0.5, 2.0], [1.5, np.inf]]})
    line = figures.profile_figure(results).axes[0].lines[0]
    assert line.get_xydata()[1:].tolist() == [[0.5, 0.25], [1.5, 0.5], [2, 0.75], [2, 0.75]]


def test_the_csv_files_have_the_score():
    results = board({"a": [[1.0, 2.0]], "b": [[3.0, 6.0]]})
    rows = list(csv.DictReader(spreadsheets.runs_csv(results).splitlines()))
    assert [float(row["score"]) for row in rows] == [1, 2, 3, 6]
    (pair,) = csv.DictReader(spreadsheets.paired_csv(results).splitlines())
    found = [float(pair[name]) for name in ("score_ratio", "probability_of_improvement")]
    assert found == pytest.approx([1 / 3, 1])


@pytest.mark.parametrize("width", [50, 80, 132])
def test_the_text_fits_the_terminal_and_cuts_no_score(monkeypatch, width):
    monkeypatch.setenv("COLUMNS", str(width))
    rng = np.random.default_rng(0)
    scores = {name: rng.uniform(1, 9, (8, 2)) for name in ("safe", "a long name " * 8, "lost")}
    scores["lost"][3, 0] = np.inf
    results = board(scores, knows="much, " * 20, metrics={"degree_hours": 1e5, "kwh": 3.0})
    text = as_text(results, wraps_notes=True)
    assert max(map(len, text.splitlines())) <= width and "1 diverged" in text
    overall = re.findall(r"\d\.\d{3}", text.partition("All scenarios")[2])
    assert {f"{x:.3f}" for x in scipy.stats.gmean(scores["safe"], 1)} <= set(overall)
