"""The ranking and the report's files, from made-up results."""

import csv
import dataclasses
import re

import numpy as np
from helpers import DATA

import dosc_env
from dosc_env.report.ranking import standings

STORED = dosc_env.load_results(DATA / "v1/results")


def made_up(costs, scenario="s"):
    """Results from costs by controller and seed, over a best linear cost of 1."""
    runs = [
        dataclasses.replace(
            STORED.runs[0],
            scenario=scenario,
            controller=name,
            seed=seed,
            cost=cost,
            status="ok" if np.isfinite(cost) else "diverged",
            best_linear_cost=1.0,
        )
        for name, row in costs.items()
        for seed, cost in enumerate(row)
    ]
    return dosc_env.Results(scenario, tuple(runs), {scenario: STORED.scenarios["hvac"]})


def test_a_run_that_diverged_is_not_trimmed_away():
    results = made_up({"lucky": [1, 1, 1, 1, np.inf], "steady": [2] * 5, "lost": [np.inf] * 5})
    assert [row.controller for row in standings(results)] == ["steady", "lucky", "lost"]
    assert "4 ok, 1 diverged" in str(results) and not results.ok


def test_names_stay_text(tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", r"$\frac{_ & 50% [/bold]", "_制御"]
    results = made_up({name: [1, 2] for name in names}, scenario="../<i>$x^")
    results.write_report(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<script" not in page and "<i>" not in page and "&lt;script&gt;" in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    with (tmp_path / "results.csv").open(encoding="utf-8") as file:
        assert [row["controller"] for row in csv.DictReader(file)][::2] == [
            names[0],
            "'=1+1",
            *names[2:],
        ]
    assert r"\$\textbackslash{}frac\{\_ \& 50\% [/bold]" in (tmp_path / "table.tex").read_text(
        "utf-8"
    )
    assert names[2] in str(results)
    assert [path.read_bytes()[:4] for path in tmp_path.glob("figures/*")] == [b"%PDF"] * 4
